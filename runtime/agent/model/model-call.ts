/** One call of a model, as a step. */
import { isFull } from '../context/compaction.js'
import { assemblePrompt } from '../context/prompt.js'
import type { ChosenModel } from '../providers/choose.js'
import type { ModelRequest } from '../providers/provider.js'
import type { Run } from '../run.js'
import { Adapter } from './adapt/adapter.js'
import type { ReplyStream } from './reply-stream.js'
import { showReply, type Reply } from './reply.js'
import { listen } from './request.js'
import { withRecovery, type Attempts } from './retry.js'

/** What one call asks for, beyond the agent's config. */
export interface ModelCall extends Pick<ModelRequest, 'tools' | 'toolChoice' | 'output'> {
  turn: number
  /** The token limit is the higher one. Otherwise a text that is cut off is asked for again with that. */
  raised: boolean
  mayCompact: boolean
}

const RAISE_FACTOR = 4

/** Gives `full`, and calls no model, if the conversation must be compacted first. */
export function callModel(run: Run, call: ModelCall, attempts: Attempts): Promise<Reply | 'full'> {
  async function attempt(model: ChosenModel): Promise<Reply | 'full'> {
    const {
      temperature,
      thinking,
      providerOptions,
      maxTokens: limit = model.maxTokens,
    } = run.config
    const adapter = await Adapter.open(run, model)
    const asked = {
      ...(await assemblePrompt(run)),
      tools: call.tools,
      toolChoice: call.toolChoice,
      output: call.output,
      maxTokens: limit && limit * (call.raised ? RAISE_FACTOR : 1),
      temperature,
      thinking: thinking || undefined,
      thinkingOff: thinking === false || undefined,
      providerOptions,
    }
    if (call.mayCompact && isFull(run, adapter, asked)) return 'full'

    async function produce(stream: ReplyStream) {
      const ending = await listen(run, adapter, asked, (event) => {
        if (event.type === 'tool_call') stream.add(event)
        else if (event.type === 'reasoning_end') stream.endReasoning(event.original)
        else if (event.type === 'text_end') stream.endText(event)
        else stream.append(event.type, event.text)
      })
      return { ...ending, estimate: adapter.sentEstimate }
    }
    const mayRaise = !call.raised && limit !== undefined && limit < adapter.outputLimit
    return showReply(run, model, call.turn, produce, mayRaise)
  }
  return withRecovery(run, 'model', attempt, attempts)
}
