/** One call of a model, as a step. */
import { isFull } from './compaction.js'
import { assemblePrompt } from './context.js'
import { listen } from './listen.js'
import type { ChosenModel } from './providers/choose.js'
import type { ModelRequest } from './providers/provider.js'
import { withRecovery } from './recovery.js'
import { showReply, type Reply } from './reply.js'
import type { Run } from './run.js'
import type { ReplyStream } from './streaming.js'

/** What one call asks for, beyond the agent's config. */
export interface ModelCall extends Pick<ModelRequest, 'tools' | 'output'> {
  turn: number
  withMedia: boolean
  /** The token limit is the higher one. */
  raised: boolean
  /** A text that is cut off will be asked for again. */
  mayRaise: boolean
  mayCompact: boolean
}

const RAISE_FACTOR = 4

/** Gives `full`, and calls no model, if the conversation must be compacted first. */
export function callModel(
  run: Run,
  call: ModelCall,
  isMendable: (error: unknown) => boolean,
): Promise<Reply | 'full'> {
  async function attempt(model: ChosenModel): Promise<Reply | 'full'> {
    const { temperature, thinking, maxTokens: limit = model.maxTokens } = run.config
    const request = {
      ...(await assemblePrompt(run, call.withMedia)),
      tools: call.tools,
      output: call.output,
      maxTokens: limit && limit * (call.raised ? RAISE_FACTOR : 1),
      temperature,
      thinking: thinking || undefined,
    }
    if (call.mayCompact && isFull(run, model, request)) return 'full'

    const produce = (stream: ReplyStream) =>
      listen(run, model, request, (event) => {
        if (event.type === 'tool_call') stream.add(event)
        else if (event.type === 'reasoning_end') stream.endReasoning(event.original)
        else stream.append(event.type, event.text)
      })
    return showReply(run, model, call.turn, produce, call.mayRaise && limit !== undefined)
  }
  return withRecovery(run, 'model', attempt, isMendable)
}
