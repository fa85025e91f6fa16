/** Approvals that a run does not wait for. The answer is a later wake, whose run makes the call. */
import { APPROVAL } from '../../../protocol/api/requests.js'
import { WakelogError } from '../../../protocol/errors.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { Cause, WakePayload } from '../../../protocol/log/wakes.js'
import { sameJson, type Json, type JsonObject } from '../../../support/json.js'
import { addMessage, record, type Run } from '../run.js'
import type { CallOutcome, OpenCall } from './execution.js'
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
export function isAwaited({ session }: Run, name: string, args: Json): boolean {
  return [...session.view.timeline('toolCalls').values()].some(
    (row) =>
      row.background &&
      row.status === 'waiting' &&
      row.tool_name === name &&
      sameJson(row.args, args),
  )
}

export interface AnsweredCall {
  row: Omit<CallRow, 'status'>
  /** There is none if the request has expired. */
  answer?: JsonObject
}

/** The call that a wake is about, if the wake is the answer to its approval. */
export function answeredCall(cause: Cause): AnsweredCall | undefined {
  return cause.type === 'wake' ? callOf(cause.payload) : undefined
}

export function callOf({ request }: WakePayload): AnsweredCall | undefined {
  if (request?.row.type !== timelineTypes.toolCalls) return undefined
  const { status, background, ...row } = request.row.value as CallRow
  const { answer, answeredBy } = request
  return { row, answer: answer && { ...answer, ...(answeredBy !== undefined && { answeredBy }) } }
}

export function notRun({ row }: AnsweredCall): WakelogError {
  const message = `This wake is the answer to an approval of ${row.tool_name}, and the handler returned without running its agent, so the answer was not acted on. Call ctx.agent.run() for wakes of the type "wake" too, and retry this one.`
  return new WakelogError('ERR_CONFIG', message)
}
