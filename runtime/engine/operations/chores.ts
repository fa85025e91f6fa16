/**
 * Drives the work that takes more than one commit. Each chore has a trigger, whose time is a lease.
 * The node that writes the trigger does the work, and if that node goes, the trigger fires and is
 * written by another. Two nodes that do one chore only waste effort.
 */
import { standBack } from '../../../support/event-loop.js'
import type { Clock } from '../../../support/clock.js'
import type { Logger } from '../../../support/logger.js'
import { holdLock } from '../../../support/locks.js'
import { atMost, oneAtATime } from '../../../support/one-at-a-time.js'
import type { Chore, Trigger } from '../../store/records/triggers.js'
import { isStoreDown, type Store } from '../../store/store.js'
import { BACKGROUND, shuttingDown, type Operation, type Writer } from '../write/writer.js'
import { notify, NOTIFY_LEASE_MS } from './triggers/reminders.js'
import type { OperationDeps } from './deps.js'
import { TRIM_LEASE_MS } from './lifecycle/retention.js'
import { continueSweep, SWEEP_LEASE_MS } from './lifecycle/sweep.js'
import { erase, ERASURE_LEASE_MS } from './subjects/erasure.js'
import { trim } from './lifecycle/trim.js'

export const choreLeaseMs: Record<Chore['kind'], number> = {
  sweep: SWEEP_LEASE_MS,
  trim: TRIM_LEASE_MS,
  erasure: ERASURE_LEASE_MS,
  notify: NOTIFY_LEASE_MS,
}

export function isChore(trigger: Trigger): trigger is Trigger & Chore {
  return trigger.kind in choreLeaseMs
}

/** A trim holds its stream's state in memory, so only a few run at once. */
const TRIMS_AT_ONCE = 4
/** A burst of requests must not become as large a burst of calls of `onRequest`. */
const NOTICES_AT_ONCE = 16

let servers = 0

export class Chores {
  readonly #running = new Map<string, { done: Promise<string[]>; isDirty: boolean }>()
  readonly #slices = oneAtATime()
  readonly #trims = Array.from({ length: TRIMS_AT_ONCE }, oneAtATime)
  readonly #notices = atMost(NOTICES_AT_ONCE)
  /** Locks are the process's, which may have several servers. */
  readonly #lockName = `notices ${++servers}`
  #sweeps = 0
  readonly #stopping = new AbortController()

  constructor(
    private readonly deps: { store: Store; writer: Writer; clock: Clock; logger: Logger },
    private readonly operations: OperationDeps,
  ) {}

  get busy(): boolean {
    return this.#running.size > 0
  }

  get #stopped(): boolean {
    return this.#stopping.signal.aborted
  }

  get isSweeping(): boolean {
    return this.#sweeps > 0
  }

  /** Commits a slice. They take turns, so that other callers never wait behind more than one. */
  slice<Value>(operation: Operation<Value>): Promise<Value> {
    return this.#slices(() =>
      standBack().then(() => this.deps.writer.commit(operation, BACKGROUND)),
    )
  }

  /** Resolves once the chore is over, with the URLs of the entities whose wakes it has cancelled. */
  run(stream: number, kind: Chore['kind'], key = ''): Promise<string[]> {
    const name = `${kind === 'notify' ? key : kind} ${stream}`
    const known = this.#running.get(name)
    if (known) known.isDirty = true
    if (known) return known.done

    const work = async (): Promise<string[]> => {
      const cancelled: string[] = []
      try {
        // A slice that leaves work writes the trigger, and that marks the chore dirty.
        do {
          chore.isDirty = false
          if (kind === 'sweep') cancelled.push(...(await this.#sweep(stream)))
          else if (kind === 'notify') await this.#notify(stream, key)
          else await (kind === 'trim' ? this.#trim(stream) : this.#erase(stream))
        } while (chore.isDirty)
        return cancelled
      } finally {
        this.#running.delete(name)
        if (kind === 'sweep') this.#sweeps--
      }
    }
    const chore = { done: Promise.resolve().then(work), isDirty: false }
    this.#running.set(name, chore)
    if (kind === 'sweep') this.#sweeps++
    chore.done.catch((err: unknown) => {
      if (this.#stopped || isStoreDown(err)) return
      this.deps.logger.error({ err, stream }, `The ${kind} failed. It is tried again later.`)
    })
    return chore.done
  }

  /** What is unfinished goes on after the next start, or on another node. */
  async stop(): Promise<void> {
    this.#stopping.abort(shuttingDown())
    await Promise.allSettled([...this.#running.values()].map(({ done }) => done))
  }

  async #sweep(stream: number): Promise<string[]> {
    if (this.#stopped) throw shuttingDown()
    const { limits } = this.operations
    return (await this.slice((draft) => continueSweep(draft, stream, limits))).cancelled
  }

  /** Finishes the erasures so far, where the store can do that in a moment. It does the rest later. */
  async scrubIfQuick(): Promise<void> {
    await this.deps.store.scrub?.({ ifQuick: true, signal: this.#stopping.signal }).catch(() => {})
  }

  #erase(stream: number): Promise<void> {
    const { signal } = this.#stopping
    const commit = async <Value>(operation: Operation<Value>) => {
      signal.throwIfAborted()
      return this.slice(operation)
    }
    const sweep = (root: number) => this.run(root, 'sweep')
    return erase(stream, { store: this.deps.store, commit, sweep, signal }, this.operations)
  }

  async #notify(stream: number, key: string): Promise<void> {
    const { writer, ...parts } = this.deps
    const commit = (operation: Operation<void>) => writer.commit(operation, BACKGROUND)
    const { requestListener: listener } = this.operations
    const call = () =>
      notify(stream, key, { ...parts, commit, listener, stopping: this.#stopping.signal })
    // An entity's calls take turns, so one with many requests has one place among all.
    await holdLock(`${this.#lockName} ${stream}`, () => this.#notices(call))
  }

  async #trim(stream: number): Promise<void> {
    const { store, writer } = this.deps
    const commit = async <Value>(operation: Operation<Value>) => {
      if (this.#stopped) throw shuttingDown()
      return writer.commit(operation, BACKGROUND)
    }
    await this.#trims[stream % TRIMS_AT_ONCE]?.(async () => {
      if (!this.#stopped) await trim(stream, { store, commit }, this.operations)
    })
  }
}
