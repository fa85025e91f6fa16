/** Approvals that a run does not wait for. The answer is a later wake, whose run makes the call. */
import { APPROVAL } from '../../../protocol/api/requests.js'
import { WakelogError } from '../../../protocol/errors.js'
import { isInBackground } from '../../../protocol/log/endings.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { Cause, WakePayload } from '../../../protocol/log/wakes.js'
import { recordOf, sameJson, type Json, type JsonObject } from '../../../support/json.js'
import { userMessage } from '../context/conversation.js'
import { addMessage, record, type Run } from '../run.js'
import { lateKey, type CallOutcome, type OpenCall } from './execution.js'
import { requestFor } from './outside-calls.js'

type CallRow = Timeline['toolCalls']

const AWAITS =
  "This call awaits a person's approval, and has not run. You will be told of the answer, so do not make it again. Go on with the conversation meanwhile."

/** Opens the request, and gives the model a result that says so. Call it in a step. */
export function askInBackground(run: Run, open: OpenCall, reason?: string): CallOutcome {
  const { call, row } = open
  const waiting = { ...row, status: 'waiting', background: true } as const
  record(run, 'toolCalls', waiting, 'update')
  run.journal.add({
    kind: 'request',
    request: requestFor(open, APPROVAL, run.config.approvalTimeout, reason),
    row: { type: timelineTypes.toolCalls, key: row.key, value: waiting },
  })
  const content = [{ type: 'text', text: AWAITS } as const]
  addMessage(run, call.key, { role: 'tool', toolCallId: call.id, content, isError: false })
  return { result: AWAITS, isError: false, spentMs: 0, awaitsApproval: true }
}

/** A model that is asked for news may repeat its call, and staff could then approve both. */
export function isAwaited({ session: { view } }: Run, name: string, args: Json): boolean {
  const calls = [...view.timeline('toolCalls').values()].filter(isInBackground)
  // A view has only the recent calls, and its requests go back further.
  const requests = [...view.timeline('requests').values()]
    .filter(({ kind, status }) => kind === APPROVAL && status === 'open')
    .map(({ payload }) => recordOf(payload))
  return (
    calls.some((row) => row.tool_name === name && sameJson(row.args, args)) ||
    requests.some((payload) => payload.toolName === name && sameJson(payload.args, args))
  )
}

/**
 * Tells the model what became of each call that it still takes for waiting. It has not heard if the
 * answer's wake was cancelled or rewound, or if this is a fork.
 */
export function recallAnswers(run: Run): void {
  const { view, claim } = run.session
  const messages = view.timeline('modelMessages')
  const current = answeredCall(claim.cause)?.row.key
  for (const row of view.timeline('toolCalls').values()) {
    const { key, tool_name: name, args, result, error } = row
    const [said] = messages.get(key)?.message.content ?? []
    const isTakenForWaiting = said?.type === 'text' && said.text === AWAITS
    if (!isTakenForWaiting || isInBackground(row) || key === current || messages.has(lateKey(key)))
      continue
    const text = `[Your call of ${name} with ${JSON.stringify(args)} no longer awaits approval. What came of it:]\n${result ?? error}`
    addMessage(run, lateKey(key), userMessage(text))
  }
}

export interface AnsweredCall {
  row: Omit<CallRow, 'status'>
  /** There is none if the request has expired. */
  answer?: JsonObject
}

/** The call that a wake is about, if the wake is the answer to its approval. */
function answeredCall(cause: Cause): AnsweredCall | undefined {
  return cause.type === 'wake' ? callOf(cause.payload) : undefined
}

/** The same, until a run has given the call its result. */
export function callToMake({ claim, view }: Run['session']): AnsweredCall | undefined {
  const answered = answeredCall(claim.cause)
  const result = answered && view.timeline('toolCalls').get(answered.row.key)?.result
  return result === undefined ? answered : undefined
}

export function callOf({ request }: WakePayload): AnsweredCall | undefined {
  if (request?.row.type !== timelineTypes.toolCalls) return undefined
  const { status, background, ...row } = request.row.value as CallRow
  const { answer, answeredBy } = request
  return { row, answer: answer && { ...answer, ...(answeredBy !== undefined && { answeredBy }) } }
}

/** Throws if a handler has returned, and none of its runs has acted on the answer that woke it. */
export function checkActedOn(session: Run['session']): void {
  const { tool_name: name } = callToMake(session)?.row ?? {}
  if (name === undefined) return
  const message = `This wake is the answer to an approval of ${name}, and the handler returned without running an agent that has that tool, so the answer was not acted on. Call ctx.agent.run() for wakes of the type "wake" too, and retry this one.`
  throw new WakelogError('ERR_CONFIG', message)
}
