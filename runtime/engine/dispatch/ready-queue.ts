/** The entities that wait for a slot: in turn by workspace, and by priority within one. */
import { Heap } from '../../../support/heap.js'
import type { QueueReason } from '../../../protocol/api/queue.js'
import type { Handlers, TypeRef } from '../../../protocol/work/claims.js'
import { Slots } from './slots.js'

/** An entity's place in line. It is all the memory that one costs until it is started. */
export class Ticket {
  place = -1
  /** Among equal priorities, the lowest goes first. A wake keeps it through its waits. */
  order = 0
  hasSlot = false

  constructor(
    readonly stream: number,
    readonly lane: Lane,
    public priority: number,
  ) {}
}

/** One type in one workspace. */
export class Lane {
  readonly waiting = new Heap(precedes)
  running = 0
  /** Other nodes are running as many of the type as its `concurrency` allows. */
  isFullElsewhere = false

  constructor(
    readonly type: TypeRef,
    readonly tenant: Tenant,
  ) {}
}

class Tenant {
  readonly lanes = new Map<string, Lane>()
  /** The lanes that are not empty. */
  readonly waiting = new Set<Lane>()
  running = 0
  starting = 0
}

function precedes(a: Ticket, b: Ticket): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority
}

export class ReadyQueue {
  readonly #slots: Slots
  readonly #tenants = new Map<string, Tenant>()
  /**
   * The workspaces that may have something to start, next first. One whose types are all at their
   * limits is left out, so that it costs the others nothing. Whatever lifts a limit puts it back.
   */
  readonly #turns = new Set<Tenant>()
  /** The latest ticket's `order`. */
  issued = 0

  constructor(
    size: number,
    private readonly handlers: Pick<Handlers, 'has' | 'concurrency' | 'room'>,
  ) {
    this.#slots = new Slots(size)
  }

  /** False if `next` is sure to give nothing. */
  get hasTurns(): boolean {
    return this.#turns.size > 0
  }

  issue(stream: number, { workspace, type }: TypeRef, priority: number): Ticket {
    let tenant = this.#tenants.get(workspace)
    if (!tenant) this.#tenants.set(workspace, (tenant = new Tenant()))
    let lane = tenant.lanes.get(type)
    if (!lane) tenant.lanes.set(type, (lane = new Lane({ workspace, type }, tenant)))
    const ticket = new Ticket(stream, lane, priority)
    this.renew(ticket)
    return ticket
  }

  /** Puts a ticket that is not in the queue behind all those of its priority. */
  renew(ticket: Ticket): void {
    ticket.order = ++this.issued
  }

  add(ticket: Ticket): void {
    const { lane } = ticket
    lane.waiting.add(ticket)
    lane.tenant.waiting.add(lane)
    this.#turns.add(lane.tenant)
  }

  remove(ticket: Ticket): void {
    if (ticket.place < 0) return
    const { lane } = ticket
    lane.waiting.remove(ticket)
    if (lane.waiting.size === 0) lane.tenant.waiting.delete(lane)
    if (lane.tenant.waiting.size === 0) this.#turns.delete(lane.tenant)
  }

  setPriority(ticket: Ticket, priority: number): void {
    if (ticket.priority === priority) return
    const { waiting } = ticket.lane
    const isQueued = ticket.place >= 0
    if (isQueued) waiting.remove(ticket)
    ticket.priority = priority
    if (isQueued) waiting.add(ticket)
  }

  /** The ticket that is to get a slot now, if any can. One that `isHeld` lets other workspaces pass. */
  next(isHeld?: (ticket: Ticket) => boolean): Ticket | undefined {
    if (this.#turns.size === 0 || this.#slots.isExhausted) return undefined
    // A workspace that has its share gets only what no other wants, or that other would borrow.
    let spare: Ticket | undefined
    for (const tenant of this.#turns) {
      const isOwed = this.#slots.isUnderShare(tenant)
      if (!this.#slots.isOpenTo(tenant) || (spare && !isOwed)) continue
      const first = this.#firstOf(tenant)
      if (first && isHeld?.(first)) continue
      if (first && isOwed) return first
      if (first) spare = first
      else this.#turns.delete(tenant)
    }
    return spare
  }

  /** Gives a ticket its slot. Its workspace has then had its turn. */
  take(ticket: Ticket): void {
    const { lane } = ticket
    this.remove(ticket)
    ticket.hasSlot = true
    lane.running++
    this.#slots.take(lane.tenant)
    if (this.#turns.delete(lane.tenant)) this.#turns.add(lane.tenant)
  }

  /** Gives a ticket a slot without queueing it, if there is one and nobody has a better right. */
  tryTake(ticket: Ticket, isHeld?: (ticket: Ticket) => boolean): boolean {
    const { lane } = ticket
    if (!this.#slots.isOpenTo(lane.tenant) || this.#limitOf(lane)) return false
    // A workspace that runs nothing has waited longest of all for its turn.
    const isOwed = lane.tenant.running === 0 && !this.#slots.isFull
    const rival = isOwed ? this.#firstOf(lane.tenant) : this.next(isHeld)
    if (rival && (rival.lane.tenant !== lane.tenant || precedes(rival, ticket))) return false
    this.take(ticket)
    return true
  }

  release(ticket: Ticket): void {
    if (!ticket.hasSlot) return
    const { lane } = ticket
    ticket.hasSlot = false
    lane.running--
    this.#slots.release(lane.tenant)
    this.reopen(lane)
  }

  /** Says that a lane's limit may have risen. */
  reopen({ tenant }: Lane): void {
    if (tenant.waiting.size > 0) this.#turns.add(tenant)
  }

  reopenAll(): void {
    for (const tenant of this.#tenants.values())
      if (tenant.waiting.size > 0) this.#turns.add(tenant)
  }

  *counts(): Iterable<TypeRef & { reason: QueueReason; entities: number }> {
    for (const tenant of this.#tenants.values()) {
      for (const lane of tenant.waiting) {
        const reason = this.#limitOf(lane) ?? 'slot'
        yield { ...lane.type, reason, entities: lane.waiting.size }
      }
    }
  }

  #firstOf(tenant: Tenant): Ticket | undefined {
    let best: Ticket | undefined
    for (const lane of tenant.waiting) {
      const { first } = lane.waiting
      if (first && (!best || precedes(first, best)) && !this.#limitOf(lane)) best = first
    }
    return best
  }

  /** What keeps a type from starting another entity, though there may be a slot. */
  #limitOf({ type, running, isFullElsewhere }: Lane): QueueReason | undefined {
    const { handlers } = this
    if (!handlers.has(type)) return 'worker'
    if (isFullElsewhere || running >= handlers.concurrency(type)) return 'concurrency'
    return running >= (handlers.room?.(type) ?? Infinity) ? 'worker' : undefined
  }
}
