/**
 * Requests that a runner answers. Each gets an entity of the runner's type, named after it, whose
 * reply is the answer. Whichever of the two ends first ends the other, in the same transaction.
 */
import { isFinal } from '../../../protocol/api/entities.js'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { isObject } from '../../../support/json.js'
import { parseDuration } from '../../../protocol/values.js'
import {
  isRunnerType,
  RUNNER,
  RUNNER_PREFIX,
  type RunnerCall,
} from '../../../protocol/work/runners.js'
import type { StreamEvent } from '../../../protocol/log/events.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { DEFAULT_MESSAGE_TYPE } from '../../../protocol/log/wakes.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { StoredRequest } from '../../store/records/tables.js'
import type { Draft } from '../../engine/write/draft.js'
import type { Touched } from '../../engine/write/open-stream.js'
import { createEntity } from '../../engine/operations/lifecycle/lifecycle.js'
import { stopEntity } from '../../engine/operations/lifecycle/sweep.js'
import { saveRequest } from '../../engine/operations/triggers/requests.js'
import { streamOfRequest } from '../../../protocol/api/requests.js'
import type { OperationDeps } from '../../engine/operations/deps.js'
import { ownerOf } from '../../engine/operations/subjects/records.js'
import { answerRequest } from '../../engine/operations/triggers/waits.js'

const isCall = ({ type, value }: StreamEvent) =>
  type === timelineTypes.requests && value?.kind === RUNNER

/** It runs after every operation, so it makes no promise unless a runner is involved. */
export function followUpRunners(draft: Draft, { record, events }: Touched, deps: OperationDeps) {
  if (record.kind !== 'entity' || !(isRunnerType(record.type) || events.some(isCall))) return
  return followUp(draft, record, events, deps)
}

async function followUp(
  draft: Draft,
  record: EntityRecord,
  events: StreamEvent[],
  deps: OperationDeps,
): Promise<void> {
  for (const event of events) {
    const { type, key, value } = event
    if (isCall(event)) await onRequest(draft, record, key, deps)
    else if (type === timelineTypes.outcomes && value && isRunnerType(record.type))
      await onOutcome(draft, record, value as unknown as Timeline['outcomes'], deps)
  }
}

async function onRequest(draft: Draft, caller: EntityRecord, id: string, deps: OperationDeps) {
  // A fork copies the events of requests, but not the requests.
  const request = await draft.get('requests', caller, id)
  if (!request) return
  const call = toCall(request)
  const { url: path, type } = parseEntityUrl(`/${RUNNER_PREFIX}${call.toolName.slice(0, 57)}/${id}`)
  const address = { workspace: caller.workspace, path }

  const runner = await draft.entityAt(address)
  if (request.status !== 'open') return runner && stopEntity(draft, runner, request.status, deps)
  if (runner) return

  try {
    deps.handlers.checkType({ ...address, type })
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_TYPE')) throw error
    return answerRequest(draft, caller, request, { result: null, missing: true })
  }
  parseDuration(call.timeoutMs, 'The timeout')
  const message = { from: caller.path, messageType: DEFAULT_MESSAGE_TYPE, payload: call }
  const owner = await ownerOf(draft, caller)
  await createEntity(
    draft,
    address,
    { type, args: {}, tags: {}, secrets: {}, owner, message },
    deps,
  )
}

function toCall({ payload }: StoredRequest): RunnerCall {
  if (isObject(payload) && typeof payload.toolName === 'string') return payload as RunnerCall
  const message = `The kind "${RUNNER}" is for tool calls that a runner answers, and ${quote(payload)} is not one. Give the request another kind.`
  throw new WakelogError('INVALID_VALUE', message)
}

async function onOutcome(
  draft: Draft,
  runner: EntityRecord,
  outcome: Timeline['outcomes'],
  deps: OperationDeps,
) {
  const { id } = parseEntityUrl(runner.path)
  const caller = await draft.entity(streamOfRequest(id))
  const isOurs = caller?.workspace === runner.workspace
  const request = isOurs ? await draft.get('requests', caller, id) : undefined
  if (!caller || request?.kind !== RUNNER || request.status !== 'open') return
  if (!isFinal(outcome.status)) return takeUp(draft, caller, request)

  const text = outcome.error?.message
  const result = text ? { content: [{ type: 'text', text }], isError: true } : outcome.result
  await answerRequest(draft, caller, request, { result: result ?? null })
  await stopEntity(draft, runner, 'answered', deps)
}

/** A runner has started the call, so the deadline for finding one is replaced by the call's own. */
async function takeUp(draft: Draft, caller: EntityRecord, request: StoredRequest): Promise<void> {
  const call = request.payload as RunnerCall
  const trigger = await draft.get('triggers', caller, request.waitKey)
  if (call.takenUp || !trigger) return

  const dueAt = draft.now + call.timeoutMs
  draft.put('triggers', caller, request.waitKey, { ...trigger, dueAt })
  const expiresAt = new Date(dueAt).toISOString()
  saveRequest(draft, caller, { ...request, payload: { ...call, takenUp: true }, expiresAt })
}
