/** A model's reply, as rows of the timeline and as a message of the conversation. */
import type { Change } from '../../../protocol/log/events.js'
import type { ModelMessage, ReplyPart, ToolCallPart } from '../../../protocol/log/models.js'
import { timelineChange, type Timeline } from '../../../protocol/log/timeline.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { conversation } from '../context/conversation.js'
import { charge } from '../loop/budget.js'
import type { ChosenModel } from '../providers/choose.js'
import { faultOf, spentOn } from '../providers/errors.js'
import type { Ending, FinishReason } from '../providers/provider.js'
import { addMessage, record, type Run } from '../run.js'
import { readArguments } from '../tools/arguments.js'
import { ReplyStream } from './reply-stream.js'

/** A tool call as the loop handles it. `key` is that of its timeline row. */
export interface ToolCall extends ToolCallPart {
  key: string
  /** The model reached its token limit while it was writing this call. */
  cutShort?: boolean
}

export interface Reply extends Ending {
  text: string
  calls: ToolCall[]
  /** The reply was cut off at the token limit, and was not added to the conversation. */
  discarded?: boolean
}

/** Runs `produce`, and records its reply in the timeline and the conversation. Call it in a step. */
export async function showReply(
  run: Run,
  { provider, model }: Pick<ChosenModel, 'provider' | 'model'>,
  turn: number,
  produce: (reply: ReplyStream) => Promise<Ending & { estimate?: number }>,
  mayDiscard = false,
): Promise<Reply> {
  const { journal, host, session } = run
  const earlier = [...session.view.timeline('steps').values()].filter(
    (step) => step.run_id === run.id && step.step_number === turn,
  )
  markInterrupted(run, earlier)

  const key = `${run.id}.${turn}${earlier.length > 0 ? `r${earlier.length}` : ''}`
  const row = { key, run_id: run.id, step_number: turn, model_provider: provider, model_id: model }
  journal.emit([timelineChange('steps', { ...row, status: 'started' })])

  const startedAt = host.clock.now()
  const end = (fields: Omit<Timeline['steps'], keyof typeof row>) =>
    record(run, 'steps', { ...row, ...fields, duration_ms: host.clock.now() - startedAt }, 'update')

  const stream = new ReplyStream(run, key)
  try {
    const { reason, detail, usage, estimate } = await produce(stream)
    await charge(run, usage)
    const hasCalls = stream.parts.some(({ type }) => type === 'tool_call')
    const discarded = mayDiscard && reason === 'length' && !hasCalls
    stream.close(discarded ? 'interrupted' : 'completed')
    const calls = discarded ? [] : recordReply(run, key, stream.parts, reason)
    const tokens = { usage: addUsage(usage), estimated_tokens: estimate }
    end({ status: 'completed', finish_reason: reason, ...tokens })
    return { reason, detail, usage, text: stream.text, calls, discarded }
  } catch (error) {
    stream.close('interrupted')
    const { refused, tooLong } = faultOf(error)
    const isRefused = (refused && !tooLong) || undefined
    // An error after the reply has begun is an output filter's, and counts as the model declining.
    const finish_reason = isRefused && stream.parts.length > 0 ? 'refusal' : 'error'
    end({ status: 'failed', finish_reason, usage: spentOn(error), refused: isRefused })
    throw error
  }
}

/** What an attempt streamed before a crash stays in the timeline, marked as interrupted. */
function markInterrupted(run: Run, steps: Timeline['steps'][]): void {
  const { view } = run.session
  const changes: Change[] = []
  for (const step of steps.filter(({ status }) => status === 'started')) {
    for (const name of ['reasoning', 'texts'] as const) {
      for (const row of view.timeline(name).values()) {
        if (row.step_id !== step.key) continue
        changes.push(timelineChange(name, { ...row, status: 'interrupted' }, 'update'))
      }
    }
    const failed = { ...step, status: 'failed', finish_reason: 'interrupted' } as const
    changes.push(timelineChange('steps', failed, 'update'))
  }
  if (changes.length > 0) run.journal.emit(changes)
}

function recordReply(run: Run, key: string, parts: ReplyPart[], reason: FinishReason): ToolCall[] {
  const calls: ToolCall[] = []
  const isUsed = (id: string) =>
    hasCall(calls, id) ||
    // A page still shows the calls that compaction has taken from the conversation.
    [...run.session.view.timeline('toolCalls').values()].some((row) => row.tool_call_id === id) ||
    conversation(run.session.view).some(({ message }) => hasCall(message.content, id))

  const content = parts.flatMap((part, index): ReplyPart[] => {
    if (part.type !== 'tool_call') return [part]
    if (reason === 'refusal') return []

    // Some services omit or repeat call ids, and others refuse that, so such an id is replaced.
    const callKey = `${key}.call${calls.length}`
    const isUsable = /^[\w-]{1,40}$/.test(part.id) && !isUsed(part.id)
    const call = { ...part, id: isUsable ? part.id : callKey.replaceAll('.', '_') }
    const cutShort = reason === 'length' && index === parts.length - 1
    calls.push({ ...call, key: callKey, cutShort: cutShort || undefined })
    return [call]
  })

  addMessage(run, key, { role: 'assistant', content })
  for (const call of calls)
    record(run, 'toolCalls', { ...callRow(run, call), status: 'args_complete' })
  return calls
}

function hasCall(parts: ModelMessage['content'], id: string): boolean {
  return parts.some((part) => part.type === 'tool_call' && part.id === id)
}

export function callRow(run: Run, call: ToolCall): Omit<Timeline['toolCalls'], 'status'> {
  const args = readArguments(call.arguments, run.host.limits) ?? call.arguments
  return { key: call.key, run_id: run.id, tool_call_id: call.id, tool_name: call.name, args }
}
