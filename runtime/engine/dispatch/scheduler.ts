import { setMaxListeners } from 'node:events'
import { waitAtMost } from '../../../support/clock.js'
import type { Reclaim, TypeRef } from '../../../protocol/work/claims.js'
import type { StreamRecord } from '../../store/records.js'
import { Activation, type ActivationDeps } from './activation.js'
import type { Notice } from '../write/draft.js'
import { shuttingDown } from '../write/writer.js'

/** Keeps an activation going for each entity that has work. */
export class Scheduler {
  readonly #activations = new Map<number, { activation: Activation; done: Promise<void> }>()
  readonly #stopping = new AbortController()

  constructor(private readonly deps: ActivationDeps) {
    setMaxListeners(0, this.#stopping.signal)
  }

  /** Whether any handler is running or about to. */
  get busy(): boolean {
    for (const { activation } of this.#activations.values()) if (activation.busy) return true
    return false
  }

  /** Starts on an entity's mailbox. Gives false if this node cannot run its type now. */
  activate({ id, workspace, type }: TypeRef & { id: number }): boolean {
    const known = this.#activations.get(id)
    known?.activation.markDirty()
    if (known) return true
    if (this.#stopping.signal.aborted) return false
    const ref = { workspace, type }
    if (!this.deps.handlers.has(ref)) {
      this.deps.handlers.want?.(ref)
      return false
    }

    const activation = new Activation(id, ref, this.#stopping.signal, this.deps)
    const done = activation.run(() => this.#activations.delete(id))
    this.#activations.set(id, { activation, done })
    return true
  }

  /** Resolves once a suspended handler has its wake again, or cannot have it. */
  async reclaim(entity: TypeRef & { id: number }, request: Reclaim): Promise<void> {
    if (this.activate(entity)) await this.#activations.get(entity.id)?.activation.reclaim(request)
  }

  has(stream: number): boolean {
    return this.#activations.has(stream)
  }

  streams(): Iterable<number> {
    return this.#activations.keys()
  }

  /** Shows an entity's handler the record as it is stored, which another node may have changed. */
  compare(stream: number, record: StreamRecord | undefined): void {
    this.#activations.get(stream)?.activation.compare(record)
  }

  notify(notice: Notice): void {
    this.#activations.get(notice.stream)?.activation.notify(notice)
  }

  /** Starts nothing new, and gives what is in progress some time to reach a checkpoint. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort()
    const running = [...this.#activations.values()]
    const finished = Promise.all(running.map(({ done }) => done))

    if (graceMs > 0) {
      for (const { activation } of running) activation.drain()
      await waitAtMost(this.deps.clock, graceMs, finished)
    }
    for (const { activation } of running) activation.abandon(shuttingDown())
    await finished
  }
}
