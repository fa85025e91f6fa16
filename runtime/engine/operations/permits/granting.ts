/** Giving permits: at once to a handler that asks, or as an offer to the waiter whose turn it is. */
import { HIGHEST_PRIORITY } from '../../../../protocol/api/queue.js'
import type { PermitChange, PermitRequest } from '../../../../protocol/work/permits.js'
import type { Needs, Permit, Rank } from '../../../store/records/limits.js'
import type { EntityRecord, LimitRecord } from '../../../store/records/streams.js'
import type { StoredWake } from '../../../store/records/wakes.js'
import { listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import { isAheadOfSweep } from '../lifecycle/sweep.js'
import { ancestorsOf } from '../lifecycle/tree.js'
import { settleWait } from '../triggers/waits.js'
import { allNeeds, Limiter } from './limiter.js'
import { isHigher, type Head, type Queue } from './queue.js'
import { countQueued, giveBack, leaseEnd } from './releasing.js'

/** How many waiters one operation serves, and how many rows that are of no more use it deletes. */
const SLICE = 32

/**
 * How long an offer stands. It doubles with each that the waiter has missed, so that one whose
 * handler is always slow to come, as for want of a slot, gets its turn in the end.
 */
const OFFER_MS = 5000
const LONGEST_OFFER_MS = 600_000

/** Clean-ups have a deadline, so they go before all else in their workspace. */
const CLEANUP_PRIORITY = HIGHEST_PRIORITY + 1

export async function changePermit(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  change: PermitChange,
): Promise<void> {
  const { key } = change
  const found = await draft.get('triggers', entity, key)
  const trigger = found?.kind === 'wait' ? found : undefined
  const permit = trigger?.permit
  if (change.do === 'ask') return ask(draft, entity, wake, change, permit)
  if (!trigger || !permit) return

  if (change.do === 'free') {
    const isAnswered = change.overloaded ?? permit.state === 'held'
    await giveBack(draft, entity, permit, isAnswered ? change : undefined)
    return draft.delete('triggers', entity, key)
  }
  if (permit.state !== 'held') return
  let { needs } = permit
  if (change.do === 'start' && needs.start) {
    const limiter = await Limiter.open(draft, entity.workspace, permit)
    await limiter.recordStart()
    await limiter.save()
    needs = { ...needs, start: false }
  }
  const renewed = { dueAt: leaseEnd(draft), permit: { ...permit, needs } }
  draft.put('triggers', entity, key, { ...trigger, ...renewed })
}

/** Asking again is harmless: a waiter keeps its ticket, and a holder its place. */
async function ask(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  { key, limit, number, resumes, borrows }: PermitRequest & { key: string },
  found: Permit | undefined,
): Promise<void> {
  const needs = {
    place: limit.concurrency !== undefined && !borrows,
    start: limit.rate !== undefined && !resumes,
  }
  const isSame = found?.key === limit.key && !found.shared === !limit.shared
  const before = isSame ? found : undefined
  const keepsTicket = before?.ticket && covers(before.needs, needs) && covers(needs, before.needs)
  if (found && !keepsTicket) await giveBack(draft, entity, found)

  const limiter = await Limiter.open(draft, entity.workspace, limit)
  limiter.configure(limit)
  if (keepsTicket) return limiter.save()

  const { since = draft.now, missed } = before ?? {}
  const permit = { key: limit.key, shared: limit.shared, needs, since, missed }
  const hasTurn = limiter.record.waiting === 0 || (before && isEntitled(before, needs))
  if (hasTurn && (await limiter.readyAt(needs)) <= draft.now) {
    limiter.take(needs)
    await settle(draft, entity, key, { ...permit, state: 'held' }, leaseEnd(draft), number)
  } else {
    const priority = wake.cancelled ? CLEANUP_PRIORITY : (entity.priority ?? 0)
    const rank: Rank = [priority, before || resumes ? 1 : 0]
    const waiter = { stream: entity.id, key }
    const ticket = await limiter.queue(needs).join(entity.workspace, rank, waiter)
    limiter.record.waiting++
    countQueued(draft, entity, 1)
    const queued = { ...permit, state: 'queued', ticket } as const
    draft.put('triggers', entity, key, { kind: 'wait', for: 'permit', permit: queued })
  }
  await limiter.save()
}

/** Moves an entity's waiters up to its priority, which a message behind its wake has raised. */
export async function hurryPermits(draft: Draft, entity: EntityRecord): Promise<void> {
  const { workspace, id: stream, priority = 0 } = entity
  for (const { key, permit, ...trigger } of await listWaits(draft, entity)) {
    if (!permit?.ticket || permit.ticket.rank[0] >= priority) continue
    const limiter = await Limiter.open(draft, workspace, permit)
    const queue = limiter.queue(permit.needs)
    await queue.leave(workspace, permit.ticket)
    const ticket = await queue.join(workspace, [priority, permit.ticket.rank[1]], { stream, key })
    draft.put('triggers', entity, key, { ...trigger, permit: { ...permit, ticket } })
    await limiter.save()
  }
}

function covers(had: Needs, wanted: Needs): boolean {
  return (had.place || !wanted.place) && (had.start || !wanted.start)
}

/** A start that was held has been used, or may have been, so it entitles to no other. */
function isEntitled({ state, needs }: Permit, wanted: Needs): boolean {
  if (state === 'offered') return covers(needs, wanted)
  return state === 'held' && covers({ ...needs, start: false }, wanted)
}

/** Handles a limit's trigger: makes the offers that it can, or erases it if it is idle. */
export async function fireLimit(draft: Draft, record: LimitRecord): Promise<void> {
  const limiter = new Limiter(draft, record)
  let nextAt: number | undefined
  for (let room = SLICE; nextAt === undefined; room--) {
    if (room === 0) return limiter.arm(draft.now)
    nextAt = await serveNext(draft, limiter)
  }

  const idleAt = await limiter.idleAt()
  if (idleAt > draft.now) limiter.arm(Math.min(nextAt, idleAt))
  else if (await limiter.forgetStarts(SLICE)) limiter.arm(draft.now)
  else draft.erase(record)
}

/** Makes one offer, or clears a little away. If there is nothing to do, it gives when there may be. */
async function serveNext(draft: Draft, limiter: Limiter): Promise<number | undefined> {
  const { record } = limiter
  const goesBefore = (one: Head, other: Head) =>
    one.workspace === other.workspace
      ? isHigher(one.rank, other.rank)
      : other.workspace === record.lastServed

  const ready = new Map<Queue, Head>()
  let nextAt = Infinity
  for (const needs of allNeeds) {
    const queue = limiter.queue(needs)
    const head = await queue.peek()
    if (head === 'again') return undefined
    const readyAt = head ? await limiter.readyAt(needs) : Infinity
    if (!head || readyAt > draft.now) nextAt = Math.min(nextAt, readyAt)
    else ready.set(queue, head)
  }
  if (ready.size === 0) return nextAt

  const first = [...ready.values()].reduce((best, head) => (goesBefore(head, best) ? head : best))
  await offer(draft, limiter, first)
  record.lastServed = first.workspace
  for (const [queue, { workspace }] of ready)
    if (workspace === first.workspace) await queue.endTurn()
  return undefined
}

/** An entity that may not run now has nothing set aside. It is only told to ask again, once it may. */
async function offer(draft: Draft, limiter: Limiter, { stream, key }: Head): Promise<void> {
  const entity = await draft.entity(stream)
  const trigger = entity && (await draft.get('triggers', entity, key))
  const permit = trigger?.kind === 'wait' ? trigger.permit : undefined
  if (!entity || !permit?.ticket) throw new Error(`${limiter.record.path} has lost a waiter`)

  await limiter.giveBack(entity.workspace, permit)
  countQueued(draft, entity, -1)
  const left = { ...permit, ticket: undefined }
  // A sweep frees permits as it goes, which must not start the work that it has yet to end.
  if (isAheadOfSweep(entity, await ancestorsOf(draft, entity))) {
    entity.awaitsSweep = true
    draft.notices.push({ kind: 'paused', stream })
  }
  if (entity.paused || entity.awaitsSweep)
    return settle(draft, entity, key, { ...left, state: 'lapsed' })

  limiter.take(permit.needs)
  const milliseconds = Math.min(OFFER_MS * 2 ** (permit.missed ?? 0), LONGEST_OFFER_MS)
  // Two wakes may each be offered what the other needs first. One offer must then lapse before the other.
  const until = draft.now + milliseconds * (1 + Math.random() / 2)
  await settle(draft, entity, key, { ...left, state: 'offered' }, until)
}

/** Settles a permit's wait, which unlike any other stays armed. */
async function settle(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  permit: Permit,
  until?: number,
  value?: number,
): Promise<void> {
  draft.put('triggers', entity, key, { kind: 'wait', for: 'permit', permit })
  await settleWait(draft, entity, key, { value }, until && Math.ceil(until))
}
