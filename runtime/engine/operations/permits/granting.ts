/** Giving permits: at once to a handler that asks, or as an offer to the waiter whose turn it is. */
import type { PermitChange, PermitRequest } from '../../../../protocol/work/permits.js'
import type { Needs, Permit, Rank } from '../../../store/limit-records.js'
import type { EntityRecord, LimitRecord, StoredWake } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { settleWait } from '../triggers/waits.js'
import { allNeeds, Limiter } from './limiter.js'
import type { QueuedWaiter } from './queue.js'
import { countQueued, giveBack, leaseEnd } from './releasing.js'

/** How many waiters one operation serves, and how many rows that are of no more use it deletes. */
const SLICE = 32

/**
 * How long an offer stands. It doubles with each that the waiter has missed, so that one whose
 * handler is always slow to come, as for want of a slot, gets its turn in the end.
 */
const OFFER_MS = 5000
const LONGEST_OFFER_MS = 600_000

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
  { priority = 0 }: StoredWake,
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
  let room = SLICE
  let nextAt = Infinity

  for (const needs of allNeeds) {
    const queue = limiter.queue(needs)
    for (let next; (next = await queue.peek());) {
      if (room-- === 0) return limiter.arm(draft.now)
      if (next === 'again') continue
      const readyAt = await limiter.readyAt(needs)
      if (readyAt > draft.now) {
        nextAt = Math.min(nextAt, readyAt)
        break
      }
      await offer(draft, limiter, next)
      await queue.endTurn()
    }
  }

  const idleAt = await limiter.idleAt()
  if (idleAt > draft.now) limiter.arm(Math.min(nextAt, idleAt))
  else if (await limiter.forgetStarts(SLICE)) limiter.arm(draft.now)
  else draft.erase(record)
}

/** A paused entity has nothing set aside. It is only told to ask again, once it is resumed. */
async function offer(draft: Draft, limiter: Limiter, { stream, key }: QueuedWaiter): Promise<void> {
  const entity = await draft.entity(stream)
  const trigger = entity && (await draft.get('triggers', entity, key))
  const permit = trigger?.kind === 'wait' ? trigger.permit : undefined
  if (!entity || !permit?.ticket) throw new Error(`${limiter.record.path} has lost a waiter`)

  await limiter.giveBack(entity.workspace, permit)
  countQueued(draft, entity, -1)
  const left = { ...permit, ticket: undefined }
  if (entity.paused) return settle(draft, entity, key, { ...left, state: 'lapsed' })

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
