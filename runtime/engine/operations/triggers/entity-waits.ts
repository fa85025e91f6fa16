/** Begins a wait of any kind, and settles those in which one entity waits for another's wake. */
import { v5 as uuid } from 'uuid'
import { isFinal, type Outcome } from '../../../../protocol/api/entities.js'
import { entityNotFound } from '../../../../protocol/errors.js'
import type { Result, Wait } from '../../../../protocol/work/commits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { publicWakeId, type StoredWake, type Waiter } from '../../../store/records/wakes.js'
import { listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import { headWake, senderOf } from '../mailbox/mailbox.js'
import { openRequest } from './requests.js'
import { keepLateReply, keptReply, keptResult, replyOf, reportedTexts } from './results.js'
import type { OperationDeps } from '../deps.js'
import { trySend } from '../mailbox/sending.js'
import { rejection, settleWait } from './waits.js'

export async function beginWait(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  { key, wait }: { key: string; wait: Wait },
  deps: OperationDeps,
): Promise<void> {
  const arm = (target?: string, milliseconds?: number) => {
    const dueAt = milliseconds === undefined ? undefined : draft.now + milliseconds
    draft.put('triggers', entity, key, { kind: 'wait', for: wait.for, target, dueAt })
  }
  if (wait.for === 'time') return arm(undefined, wait.milliseconds)
  if (wait.for === 'request')
    return arm(await openRequest(draft, entity, key, wait, deps), wait.timeoutMs)

  arm(wait.url)
  const waiter = { stream: entity.id, wakeId: wake.id, key }
  const result = await (wait.for === 'reply'
    ? awaitReply(draft, entity, wake, waiter, wait, deps)
    : awaitReports(draft, entity, wait.url, waiter))
  if (result) await settleWait(draft, entity, key, result)
}

/** Sends a message, and waits for its wake to end. Gives a result only if there is one at once. */
async function awaitReply(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  waiter: Waiter,
  message: Extract<Wait, { for: 'reply' }>,
  deps: OperationDeps,
): Promise<Result | undefined> {
  const kept = keptReply(wake, message.url, waiter.key)
  if (kept) return kept
  const target = await draft.entityAt({ workspace: entity.workspace, path: message.url })
  if (!target) return rejection(entityNotFound(message.url))

  // A retried wake finds the message that it sent before, and sends another only if that failed.
  for (let attempt = 0; ; attempt++) {
    const id = uuid(JSON.stringify([publicWakeId(wake), waiter.key, attempt]), entity.uid)
    const earlier = await draft.get('outcomes', target, id)
    if (earlier?.status === 'completed') return replyOf(message.url, earlier)
    if (earlier && isFinal(earlier.status)) continue

    const cycle = await findCycle(draft, entity, target)
    if (cycle) return cycle
    const refusal = !earlier && (await trySend(draft, entity, { ...message, id }, deps))
    if (refusal) return rejection(refusal)
    await addWaiter(draft, target, earlier?.number ?? target.next - 1, waiter)
    return undefined
  }
}

/** Waits for the last wake that the target has from this entity. With none, gives the result. */
async function awaitReports(
  draft: Draft,
  entity: EntityRecord,
  url: string,
  waiter: Waiter,
): Promise<Result | undefined> {
  const target = await draft.entityAt({ workspace: entity.workspace, path: url })
  if (!target) return (await keptResult(draft, entity, url)) ?? rejection(entityNotFound(url))

  const last = entity.path === target.parent ? target.lastFromParent : undefined
  for (let number = last ?? target.next - 1; number >= target.first; number--) {
    const wake = await draft.get('mailbox', target, number)
    if (!wake || wake.cancelled || senderOf(target, wake) !== entity.path) continue
    const cycle = await findCycle(draft, entity, target)
    if (!cycle) await addWaiter(draft, target, number, waiter)
    return cycle
  }
  return reportedTexts(draft, target, entity.path)
}

async function addWaiter(
  draft: Draft,
  target: EntityRecord,
  number: number,
  waiter: Waiter,
): Promise<void> {
  const wake = await draft.get('mailbox', target, number)
  if (wake)
    draft.put('mailbox', target, number, { ...wake, waiters: [...(wake.waiters ?? []), waiter] })
}

/** Detects deadlock. An entity handles nothing while it waits, so a cycle of waits never ends. */
async function findCycle(
  draft: Draft,
  start: EntityRecord,
  target: EntityRecord,
): Promise<Result | undefined> {
  const routes = new Map([[target, [start.path, target.path]]])
  for (const [entity, route] of routes) {
    if (entity === start) {
      const message = `These entities would wait for each other for ever: ${route.join(' → ')}. Have one of them send, and not wait.`
      return rejection({ code: 'WAIT_CYCLE', message })
    }
    if (!(await headWake(draft, entity))?.hasWaits) continue

    for (const wait of await listWaits(draft, entity)) {
      if (wait.result || (wait.for !== 'reply' && wait.for !== 'runs')) continue
      const next = await draft.entityAt({ workspace: start.workspace, path: wait.target ?? '' })
      if (next && !routes.has(next)) routes.set(next, [...route, next.path])
    }
  }
  return undefined
}

/** Settles the waits on a wake that has ended. */
export async function releaseWaiters(
  draft: Draft,
  target: EntityRecord,
  waiters: readonly Waiter[],
  outcome: Omit<Outcome, 'id'>,
): Promise<void> {
  for (const waiter of waiters) {
    const { stream, wakeId, key } = waiter
    const entity = await draft.entity(stream)
    if (!entity) continue
    const isCurrent = (await headWake(draft, entity))?.id === wakeId
    const trigger = isCurrent ? await draft.get('triggers', entity, key) : undefined
    if (trigger?.kind !== 'wait') {
      if (outcome.status === 'completed')
        await keepLateReply(draft, entity, waiter, target.path, replyOf(target.path, outcome))
      continue
    }

    const wantsReports = trigger.for === 'runs' && outcome.status === 'completed'
    const result = wantsReports ? await reportedTexts(draft, target) : replyOf(target.path, outcome)
    await settleWait(draft, entity, key, result)
  }
}
