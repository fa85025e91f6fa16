/**
 * Stop, kill, purge and cancel. Each is a sweep: it acts on its root at once, and then on the
 * descendants, depth first. What does not fit in `limits.slice` goes on in later commits.
 *
 * Invariants:
 * 1. An entity has a `sweep` from when it is reached until all below it is done, and that holds the
 *    cursor among its children. So anyone can advance it, and two that meet become one.
 * 2. No wake of such an entity is claimed. Its next wake, or its clean-ups, could give work to
 *    children that the sweep has yet to reach.
 * 3. What is spawned ahead of a sweep does not start, so a tree cannot outgrow its sweep. The node
 *    that drives it starts nothing else that is ahead of it either.
 * 4. An unfinished sweep has a trigger, in its own entity or in an ancestor that is sweeping.
 * 5. An entity is erased after its descendants, so its URL is not free before theirs are.
 */
import { WakelogError } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import type { EntityRecord, Sweep } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'
import { headWake } from '../mailbox/mailbox.js'
import type { Quiet } from '../mailbox/reports.js'
import { abandonWake, cancelWake } from '../mailbox/wakes.js'
import { beginStop, continueStop } from './stop.js'
import { ancestorsOf, childrenAfter, orphan } from './tree.js'

const KEY = 'sweep'
/** How long a sweep may stand still before any node takes it up. */
export const SWEEP_LEASE_MS = 2000

/** No stream has this id. */
export const END_USER = { id: 0 }

/** What is asked of an entity. `reason` stops it, but not its descendants. */
type Order = Pick<Sweep, 'root' | 'cancel' | 'kill' | 'purge'> & { reason?: string }

/** What one slice has done. */
export interface Swept {
  /** The URLs of the entities whose wake a cancel has ended. */
  cancelled: string[]
  isDone: boolean
}

type Deps = { limits: Limits }

/** Ends an entity for good. Whatever was queued is cancelled. */
export async function stopEntity(
  draft: Draft,
  entity: EntityRecord,
  reason: string,
  { limits }: Deps,
): Promise<void> {
  if (!entity.stopped) await new Slice(draft, limits).run(entity, { root: entity.path, reason })
}

/** Stops an entity and its descendants. With `purge`, it erases them too. */
export function killTree(
  draft: Draft,
  root: EntityRecord,
  { purge }: { purge?: boolean },
  { limits }: Deps,
): Promise<Swept> {
  return new Slice(draft, limits).run(root, { root: root.path, kill: true, purge })
}

/**
 * Ends the current wake of an entity and of each descendant. A cancel from outside also abandons
 * clean-ups. One that has a `caller`, which is an entity or `END_USER`, leaves them be.
 */
export function cancelTree(
  draft: Draft,
  root: EntityRecord,
  { limits }: Deps,
  caller?: Pick<EntityRecord, 'id'>,
): Promise<Swept> {
  const cancel = { of: root.path, caller: caller?.id }
  return new Slice(draft, limits).run(root, { root: root.path, cancel })
}

/** The next slice of a sweep, which has a whole one whatever the batch has done so far. */
export async function continueSweep(draft: Draft, stream: number, limits: Limits): Promise<Swept> {
  const entity = await draft.entity(stream)
  if (!entity) return { cancelled: [], isDone: true }
  draft.swept = 0
  draft.delete('triggers', entity, KEY)
  return new Slice(draft, limits).run(entity)
}

/** Whether a sweep of one of these, an entity's ancestors, has yet to come to it. */
export function isAheadOfSweep(entity: EntityRecord, ancestors: readonly EntityRecord[]): boolean {
  return ancestors.some(({ sweep }, index) => {
    const below = ancestors[index - 1] ?? entity
    return sweep !== undefined && descends(sweep) && below.id > sweep.after
  })
}

const descends = ({ cancel, kill }: Order) => cancel !== undefined || kill === true

class Slice {
  readonly #cancelled: string[] = []

  constructor(
    private readonly draft: Draft,
    private readonly limits: Limits,
  ) {}

  async run(entity: EntityRecord, order?: Order): Promise<Swept> {
    const { draft } = this
    if (order) await this.#reach(entity, order)
    const isDone = await this.#advance(entity)
    if (!isDone)
      draft.put('triggers', entity, KEY, { kind: 'sweep', dueAt: draft.now + SWEEP_LEASE_MS })
    return { cancelled: this.#cancelled, isDone }
  }

  /** Acts on one entity's first wake, and gives the entity a sweep. */
  async #reach(entity: EntityRecord, given: Order): Promise<void> {
    const { draft, limits } = this
    draft.swept++
    entity.awaitsSweep = undefined

    // Abandoning the clean-ups of a killed entity finishes its kill, as their end would have.
    const hasAbandoned = given.cancel && (await this.#cancel(entity, given, given.cancel))
    const finishesKill = hasAbandoned && entity.stopping
    const order = finishesKill
      ? { ...given, kill: true, purge: given.purge || entity.purging }
      : given

    const sweep = merge(entity, order)
    const reason = order.kill ? 'killed' : order.reason
    if (reason !== undefined && !entity.stopped)
      sweep.stop = await beginStop(draft, entity, reason, limits, this.#quiet(sweep))
    this.#save(entity, sweep)
  }

  /** Says whether what it has ended was a clean-up wake. */
  async #cancel(
    entity: EntityRecord,
    order: Order,
    { of, caller }: NonNullable<Order['cancel']>,
  ): Promise<boolean> {
    const { draft, limits } = this
    // In a paused entity, a wake that has not begun is only queued, so a cancel leaves it.
    if (entity.id === caller || (entity.paused && !entity.begun)) return false
    const wake = await headWake(draft, entity)
    if (!wake || (wake.cancelled && caller !== undefined)) return false

    if (wake.cancelled) {
      await abandonWake(draft, entity, wake, 'it was cancelled again.')
    } else {
      const reason = new WakelogError('CANCELLED', `The work of ${of} was cancelled.`)
      await cancelWake(draft, entity, wake, reason, limits, { quiet: this.#quiet(order) })
    }
    this.#cancelled.push(entity.path)
    if (entity.pausedBy) {
      const message = `The wake that paused ${entity.path} was cancelled. Run "agents resume ${entity.path}" to go on.`
      entity.pausedBy = { code: 'CANCELLED', message }
    }
    return wake.cancelled !== undefined
  }

  /** Goes on with an entity's sweep, if it has one. Says whether that is over. */
  async #advance(entity: EntityRecord): Promise<boolean> {
    const { draft, limits } = this
    if (!entity.sweep) return true
    const sweep = { ...entity.sweep }
    this.#save(entity, sweep)

    sweep.stop &&= await continueStop(draft, entity, sweep.stop, limits, this.#quiet(sweep))
    if (sweep.stop) return false
    if (descends(sweep) && entity.hasChildren && !(await this.#sweepChildren(entity, sweep)))
      return false
    if (sweep.purge && !(await this.#purge(entity))) return false
    this.#save(entity, undefined)
    return true
  }

  /** Moves the cursor in `sweep`, which is this operation's own copy. */
  async #sweepChildren(parent: EntityRecord, sweep: Sweep): Promise<boolean> {
    const { draft, limits } = this
    const { root, cancel, kill, purge } = sweep
    const sweepChild = async (): Promise<boolean> => {
      const child = await draft.entity(sweep.after)
      if (child?.parent === parent.path) {
        if (!sweep.inChild) await this.#reach(child, { root, cancel, kill, purge })
        sweep.inChild = true
        if (!(await this.#advance(child))) return false
        if (purge && parent.stopped && !child.stopped) orphan(draft, child)
      } else {
        draft.swept++
      }
      sweep.inChild = undefined
      return true
    }

    if (sweep.inChild && !(await sweepChild())) return false
    while (draft.swept < limits.slice) {
      const room = Math.ceil(limits.slice - draft.swept)
      const { ids, isLast } = await childrenAfter(draft, parent, sweep.after, room)
      await draft.prefetch(ids.map((stream) => ({ stream })))
      for (const id of ids) {
        if (draft.swept >= limits.slice) return false
        sweep.after = id
        if (!(await sweepChild())) return false
      }
      if (isLast) return true
    }
    return false
  }

  /** The store erases the rest of a stream bit by bit, but its requests at once: lists show them. */
  async #purge(entity: EntityRecord): Promise<boolean> {
    const { draft, limits } = this
    if (!entity.stopped) return (entity.purging = true)
    // Each request has an event.
    if (entity.head > limits.slice) {
      const { rows, next } = await draft.page('requests', entity, '', limits.slice)
      for (const { key } of rows) draft.delete('requests', entity, key)
      draft.swept += rows.length
      if (next !== undefined) return false
    }
    draft.erase(entity)
    return true
  }

  /** What is itself being cancelled or stopped is not woken by the reports of that. */
  #quiet(order: Order): Quiet {
    const isRoot = ({ path }: EntityRecord) => path === order.root
    return async (observer) =>
      observer.id !== order.cancel?.caller &&
      (isRoot(observer) ||
        (descends(order) && (await ancestorsOf(this.draft, observer)).some(isRoot)))
  }

  #save(entity: EntityRecord, sweep: Sweep | undefined): void {
    entity.sweep = sweep
    this.draft.save(entity)
  }
}

/**
 * The sweep that an entity has after an order. One that is under way begins its children again,
 * unless it does all that is asked. It is then the new order's to cancel, or the children that have
 * been cancelled would lose their clean-ups.
 */
function merge({ sweep, stopped, path }: EntityRecord, order: Order): Sweep {
  const { root, cancel, kill, purge } = order
  if (!sweep) return { root, cancel, kill, purge, after: 0 }
  const isKilledAlready = !cancel && stopped && sweep.kill && (sweep.purge || !purge)
  if (!descends(order) || isKilledAlready) return { ...sweep }
  return {
    root: root === path ? sweep.root : root,
    cancel,
    kill: kill || sweep.kill,
    purge: purge || sweep.purge,
    stop: sweep.stop,
    after: 0,
  }
}
