/**
 * One key's accounts: its places, its sliding window of starts, and its queues.
 *
 * Invariants:
 * 1. `active`, `reserved` and `waiting` are the sums over the permits that entities have of it.
 * 2. A start is reserved from its offer, and is recorded only after the work has begun, or may have.
 *    So a start is never recorded as earlier than it was, however long its handler took to come.
 * 3. Its trigger is due whenever a waiter could be served, and no other operation serves one. So
 *    freeing a permit touches no other entity.
 */
import type { Limit, Overload } from '../../../../protocol/work/permits.js'
import { CONTENDED, type Needs, type Permit } from '../../../store/records/limits.js'
import type { Address, LimitRecord } from '../../../store/records/streams.js'
import { ONLY } from '../../../store/records/tables.js'
import type { Draft } from '../../write/draft.js'
import { Queue } from './queue.js'

/** How long an unused key is kept, so that steady use does not create it for every step. */
const IDLE_MS = 5000
/** The pause after a 429 that names none. It doubles with each one in a row. */
const FIRST_BLOCK_MS = 1000
const LONGEST_GUESSED_BLOCK_MS = 60_000
const LONGEST_BLOCK_MS = 3_600_000

/**
 * Each kind of need has its own queue, and among equals they are served in this order. With one
 * queue, work that holds a place could wait for a start behind a waiter that needs that place.
 */
export const allNeeds: readonly Needs[] = [
  { place: false, start: false },
  { place: false, start: true },
  { place: true, start: false },
  { place: true, start: true },
]

type Name = Pick<Limit, 'key' | 'shared'>

export class Limiter {
  constructor(
    private readonly draft: Draft,
    readonly record: LimitRecord,
  ) {}

  static async open(draft: Draft, workspace: string, { key, shared }: Name): Promise<Limiter> {
    const address: Address = { workspace: shared ? '' : workspace, path: `limit:${key}` }
    const found = await draft.streamAt(address)
    if (found?.kind === 'limit') return new Limiter(draft, found)
    const counts = { active: 0, reserved: 0, waiting: 0, firstStart: 0, nextStart: 0 }
    const fields = { ...address, kind: 'limit' as const, key, ...counts }
    return new Limiter(draft, await draft.create(fields))
  }

  /** Takes the numbers of a request, so that a deploy changes them for those who wait too. */
  configure({ concurrency, rate }: Limit): void {
    this.record.concurrency = concurrency ?? this.record.concurrency
    this.record.rate = rate ?? this.record.rate
  }

  queue({ place, start }: Needs): Queue {
    return new Queue(this.draft, this.record, `${place ? 'place' : ''}+${start ? 'start' : ''}`)
  }

  /** When these needs can be met. It is `Infinity` if that takes another's permit to change. */
  async readyAt({ place, start }: Needs): Promise<number> {
    const { concurrency = Infinity, rate, active, reserved, blockedUntil = 0 } = this.record
    if (place && active >= concurrency) return Infinity
    if (!start || !rate) return blockedUntil
    if (reserved >= rate.count) return Infinity
    const toLeave = this.record.nextStart - (rate.count - reserved)
    return Math.max(blockedUntil, await this.#expiryOf(toLeave))
  }

  take({ place, start }: Needs): void {
    if (place) this.record.active++
    if (start) this.record.reserved++
  }

  /** Turns a reserved start into a recorded one. */
  async recordStart(): Promise<void> {
    const { draft, record } = this
    record.reserved--
    draft.put('entries', record, record.nextStart++, { at: draft.now })
    await this.forgetStarts(2)
  }

  /** Takes a permit out of the accounts. One that is held counts as started. */
  async giveBack(workspace: string, { state, needs, ticket }: Permit): Promise<void> {
    const { record } = this
    if (ticket) {
      record.waiting--
      return this.queue(needs).leave(workspace, ticket)
    }
    if (state === 'lapsed') return
    if (needs.place) record.active--
    if (needs.start && state === 'held') await this.recordStart()
    else if (needs.start) record.reserved--
  }

  /** Notes how a service has answered. Calls that were under way at a 429 do not lengthen its pause. */
  noteAnswer(overload: Overload | undefined): void {
    const { record, draft } = this
    const { blockedUntil = 0, overloads = 0 } = record
    const isBlocked = blockedUntil > draft.now
    if (!isBlocked) record.overloads = overload ? overloads + 1 : undefined
    if (!overload) return
    const guess = Math.min(FIRST_BLOCK_MS * 2 ** overloads, LONGEST_GUESSED_BLOCK_MS)
    const milliseconds = Math.min(
      overload.retryAfterMs ?? (isBlocked ? 0 : guess),
      LONGEST_BLOCK_MS,
    )
    record.blockedUntil = Math.max(blockedUntil, Math.ceil(draft.now + milliseconds))
  }

  /** Deletes some of the starts that have left the window. Says whether there may be more. */
  async forgetStarts(most: number): Promise<boolean> {
    const { draft, record } = this
    for (let count = 0; count < most; count++) {
      if (record.firstStart === record.nextStart) return false
      if ((await this.#expiryOf(record.firstStart)) > draft.now) return false
      draft.delete('entries', record, record.firstStart++)
    }
    return true
  }

  /** When nothing of it will matter any more, if it stays unused. */
  async idleAt(): Promise<number> {
    const { active, reserved, waiting, lastActiveAt, blockedUntil = 0, nextStart } = this.record
    if (active + reserved + waiting > 0) return Infinity
    const lastUse = Math.max(lastActiveAt, blockedUntil)
    return Math.max(lastUse + IDLE_MS, await this.#expiryOf(nextStart - 1))
  }

  /** Ends a change by an entity. If any wait, the trigger looks at once whether they can be served. */
  async save(): Promise<void> {
    const { draft, record } = this
    record.lastActiveAt = draft.now
    this.arm(record.waiting > 0 ? draft.now : await this.idleAt())
  }

  arm(time: number): void {
    const { draft, record } = this
    const { key, workspace, waiting } = record
    const queue = { workspace, key, reason: 'limit', entities: waiting } as const
    const dueAt = time < Infinity ? Math.ceil(time) : undefined
    const contended = waiting > 0 && { topic: CONTENDED, queue }
    draft.put('triggers', record, ONLY, { kind: 'limit', dueAt, ...contended })
    draft.save(record)
  }

  /** When the start with this number leaves the window. */
  async #expiryOf(number: number): Promise<number> {
    const { draft, record } = this
    if (number < record.firstStart) return 0
    const start = (await draft.get('entries', record, number)) as { at: number } | undefined
    return (start?.at ?? 0) + (record.rate?.spanMs ?? 0)
  }
}
