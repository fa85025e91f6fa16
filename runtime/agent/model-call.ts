/** One call of a model, as a step. */
import { WakelogError } from '../../protocol/errors.js'
import type { Json } from '../../protocol/json.js'
import type { ReplyPart, ToolCallPart, Usage } from '../../protocol/models.js'
import { timelineChange, type Timeline } from '../../protocol/timeline.js'
import type { View } from '../../protocol/view.js'
import { modelHistory, parseArguments } from './history.js'
import type { ChosenModel } from './providers/choose.js'
import type { FinishReason, ToolSpec } from './providers/provider.js'
import { addUsage, record, type Run } from './run.js'
import { ReplyStream } from './streaming.js'

/** A tool call as the loop handles it. `key` is that of its timeline row. */
export interface ToolCall extends ToolCallPart {
  key: string
  /** The model reached its token limit while it wrote this call. */
  cutShort?: boolean
}

export interface Ending {
  reason: FinishReason
  detail?: string
  usage?: Partial<Usage>
}

export interface Reply extends Ending {
  text: string
  calls: ToolCall[]
}

export function callModel(
  run: Run,
  model: ChosenModel,
  tools: ToolSpec[],
  turn: number,
): Promise<Reply> {
  return modelStep(run, model, turn, async (reply, signal) => {
    const { systemPrompt, maxTokens, temperature } = run.config
    const messages = modelHistory(run.session.view)
    const request = {
      model: model.model,
      systemPrompt: systemPrompt.toWellFormed(),
      messages,
      tools,
    }

    let ending: Ending | undefined
    for await (const event of model.stream({ ...request, maxTokens, temperature, signal })) {
      if (event.type === 'finish') ending = event
      else if (event.type === 'tool_call') reply.add(event)
      else if (event.type === 'reasoning_end') reply.endReasoning(event.original)
      else reply.append(event.type, event.text)
    }
    if (ending) return ending
    throw new WakelogError('ERR_STREAM_INCOMPLETE', "The model's reply broke off before its end.")
  })
}

/** Journals whatever produces a reply, and writes the rows that show it. */
export async function modelStep(
  run: Run,
  { provider, model }: Pick<ChosenModel, 'provider' | 'model'>,
  turn: number,
  produce: (reply: ReplyStream, signal: AbortSignal) => Promise<Ending>,
): Promise<Reply> {
  const { journal, host, session } = run

  async function attempt({ signal }: { signal: AbortSignal }): Promise<Reply> {
    const earlier = [...session.view.timeline('steps').values()].filter(
      (step) => step.run_id === run.id && step.step_number === turn,
    )
    closeCutOff(run, earlier)

    const key = `${run.id}.${turn}${earlier.length > 0 ? `r${earlier.length}` : ''}`
    const row = {
      key,
      run_id: run.id,
      step_number: turn,
      model_provider: provider,
      model_id: model,
    }
    journal.emit([timelineChange('steps', { ...row, status: 'started' })])

    const startedAt = host.clock.now()
    const end = (fields: Pick<Timeline['steps'], 'status' | 'finish_reason' | 'usage'>) =>
      record(
        run,
        'steps',
        { ...row, ...fields, duration_ms: host.clock.now() - startedAt },
        'update',
      )

    const stream = new ReplyStream(run, key)
    try {
      const { reason, detail, usage } = await produce(stream, signal)
      stream.close('completed')
      const calls = recordReply(run, key, stream, reason)
      end({ status: 'completed', finish_reason: reason, usage: addUsage(usage) })
      return { reason, detail, usage, text: stream.text, calls }
    } catch (error) {
      stream.close('interrupted')
      end({ status: 'failed', finish_reason: 'error' })
      throw error
    }
  }

  const reply = await journal.step('model', attempt, { announce: true, keepEffects: true })
  return reply as unknown as Reply
}

/** What an attempt showed before a crash stays in the timeline, marked as interrupted. */
function closeCutOff(run: Run, steps: Timeline['steps'][]): void {
  const { view } = run.session
  const changes = steps
    .filter(({ status }) => status === 'started')
    .flatMap((step) => [
      ...(['reasoning', 'texts'] as const).flatMap((name) =>
        [...view.timeline(name).values()]
          .filter((row) => row.step_id === step.key)
          .map((row) => timelineChange(name, { ...row, status: 'interrupted' }, 'update')),
      ),
      timelineChange(
        'steps',
        { ...step, status: 'failed', finish_reason: 'interrupted' },
        'update',
      ),
    ])
  if (changes.length > 0) run.journal.emit(changes)
}

function recordReply(
  run: Run,
  key: string,
  { parts }: ReplyStream,
  reason: FinishReason,
): ToolCall[] {
  const used = usedCallIds(run.session.view)
  const calls: ToolCall[] = []

  const content = parts.flatMap((part, index): ReplyPart[] => {
    if (part.type !== 'tool_call') return [part]
    if (reason === 'refusal') return []

    // Some services leave ids out or repeat them, and others refuse both.
    const callKey = `${key}.call${calls.length}`
    const isUsable = /^[\w-]{1,40}$/.test(part.id) && !used.has(part.id)
    const call = { ...part, id: isUsable ? part.id : callKey.replaceAll('.', '_') }
    used.add(call.id)
    const cutShort = reason === 'length' && index === parts.length - 1
    calls.push({ ...call, key: callKey, cutShort: cutShort || undefined })
    return [call]
  })

  record(run, 'modelMessages', { key, run_id: run.id, message: { role: 'assistant', content } })
  for (const call of calls)
    record(run, 'toolCalls', { ...callRow(run, call), status: 'args_complete' })
  return calls
}

function usedCallIds(view: View): Set<string> {
  const parts = [...view.timeline('modelMessages').values()].flatMap(({ message }) =>
    message.role === 'assistant' ? message.content : [],
  )
  return new Set(parts.flatMap((part) => (part.type === 'tool_call' ? part.id : [])))
}

export function callRow(run: Run, call: ToolCall): Omit<Timeline['toolCalls'], 'status'> {
  const args = (parseArguments(call.arguments) ?? call.arguments) as Json
  return { key: call.key, run_id: run.id, tool_call_id: call.id, tool_name: call.name, args }
}
