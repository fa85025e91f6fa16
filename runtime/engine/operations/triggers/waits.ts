/** Durable waits. Each is a trigger, under its journal key, that holds the result if settled. */
import type { Failure } from '../../../../protocol/errors.js'
import type { Result } from '../../../../protocol/work/commits.js'
import type { JsonObject } from '../../../../support/json.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredRequest } from '../../../store/records/tables.js'
import type { WaitTrigger } from '../../../store/records/triggers.js'
import { listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import { headWake, setOutcome } from '../mailbox/mailbox.js'
import { expirePermit, giveBack } from '../permits/releasing.js'
import { transition } from '../status.js'
import { closeRequest } from './requests.js'
import { subscriptionKey, withdrawWakes } from './subscriptions.js'

export const BACKOFF_KEY = 'backoff'

export function rejection({ code, message }: Failure): Result {
  return { error: { name: 'WakelogError', message, fields: { code } } }
}

/** Gives a wait its result, unless it has one or is gone. Only a permit's wait is due after that. */
export async function settleWait(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  result: Result,
  dueAt?: number,
): Promise<void> {
  const trigger = await draft.get('triggers', entity, key)
  if (trigger?.kind !== 'wait' || trigger.result) return

  const order = ++entity.settled
  const settled = { ...trigger, dueAt, result, order, mailboxEnd: entity.next }
  draft.put('triggers', entity, key, settled)
  draft.notices.push({ kind: 'settled', stream: entity.id, key, result, count: order })
  draft.save(entity)
  if (!(await headWake(draft, entity))?.backingOff) await setParked(draft, entity, false)
}

/** Closes an open request, and gives its wait the answer. */
export async function answerRequest(
  draft: Draft,
  entity: EntityRecord,
  { id, waitKey }: StoredRequest,
  answer: JsonObject,
  answeredBy?: string,
): Promise<void> {
  await closeRequest(draft, entity, id, 'answered', { answer, answeredBy })
  const value = answeredBy === undefined ? answer : { ...answer, answeredBy }
  await settleWait(draft, entity, waitKey, { value })
}

/** Handles a wait that is due: a delay ends, or a request or a permit expires. */
export async function fireWait(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  { target, permit }: WaitTrigger,
): Promise<void> {
  if (permit) return expirePermit(draft, entity, key)
  if (target === undefined) return settleWait(draft, entity, key, {})
  await closeRequest(draft, entity, target, 'expired')
  const message = `The request ${target} expired with no answer.`
  await settleWait(draft, entity, key, rejection({ code: 'TIMEOUT', message }))
}

/** Deletes a wait whose result the handler has put in its journal. */
export async function takeWait(draft: Draft, entity: EntityRecord, key: string): Promise<void> {
  const trigger = await draft.get('triggers', entity, key)
  draft.delete('triggers', entity, key)
  if (trigger?.kind === 'wait' && trigger.for === 'runs') {
    // The reports that this wait has collected must not wake the entity as well.
    const subscription = subscriptionKey(trigger.target ?? '', 'runFinished')
    await withdrawWakes(draft, entity, subscription, trigger.mailboxEnd ?? 0)
  }
}

export async function endBackoff(draft: Draft, entity: EntityRecord): Promise<void> {
  draft.delete('triggers', entity, BACKOFF_KEY)
  const wake = await headWake(draft, entity)
  if (!wake) return
  draft.put('mailbox', entity, entity.first, { ...wake, backingOff: undefined })
  await setParked(draft, entity, false)
}

/** Moves the first wake between `running` and `waiting`. */
export async function setParked(
  draft: Draft,
  entity: EntityRecord,
  parked: boolean,
): Promise<void> {
  if (parked === (entity.parked ?? false)) return
  const wake = await headWake(draft, entity)
  if (!wake) return

  transition(draft, entity, parked ? 'park' : 'unpark')
  if (wake.cancelled) return
  const status = parked ? 'waiting' : 'running'
  setOutcome(draft, entity, { id: wake.id, status, number: entity.first }, 'update')
}

export async function clearWaits(draft: Draft, entity: EntityRecord): Promise<void> {
  draft.delete('triggers', entity, BACKOFF_KEY)
  for (const wait of await listWaits(draft, entity)) {
    draft.delete('triggers', entity, wait.key)
    if (wait.permit) await giveBack(draft, entity, wait.permit)
    if (wait.for === 'request') await closeRequest(draft, entity, wait.target ?? '', 'cancelled')
  }
}
