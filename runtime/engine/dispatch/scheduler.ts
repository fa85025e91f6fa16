import { setMaxListeners } from 'node:events'
import { sleep } from '../../../support/clock.js'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { StreamRecord } from '../../store/records.js'
import { Activation, type ActivationParts } from './activation.js'
import type { Notice } from '../write/draft.js'
import { shuttingDown } from '../write/writer.js'
import { Slots } from './slots.js'

/** Keeps an activation going for each entity that has work. */
export class Scheduler {
  readonly #activations = new Map<number, { activation: Activation; done: Promise<void> }>()
  readonly #stopping = new AbortController()
  readonly #parts: ActivationParts

  constructor(parts: Omit<ActivationParts, 'slots' | 'stopping'>) {
    const { handlers } = parts
    const slots = new Slots(parts.limits.handlers, (type) =>
      Math.min(handlers.concurrency(type), handlers.room?.(type) ?? Infinity),
    )
    setMaxListeners(0, this.#stopping.signal)
    this.#parts = { ...parts, slots, stopping: this.#stopping.signal }
  }

  /** Whether any handler is at work or about to be. */
  get busy(): boolean {
    for (const { activation } of this.#activations.values()) if (activation.busy) return true
    return false
  }

  /** Says whether this node can run it. Mail for a type that is not registered stays in its mailbox. */
  wake({ id, workspace, type }: TypeRef & { id: number }): boolean {
    const known = this.#activations.get(id)
    known?.activation.markDirty()
    if (known) return true
    if (this.#stopping.signal.aborted) return false
    const ref = { workspace, type }
    if (!this.#parts.handlers.has(ref)) {
      this.#parts.handlers.want?.(ref)
      return false
    }

    const activation = new Activation(id, ref, this.#parts)
    const done = activation.run(() => this.#activations.delete(id))
    this.#activations.set(id, { activation, done })
    return true
  }

  admit(): void {
    this.#parts.slots.admit()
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

  dropUnfounded(): void {
    for (const { activation } of this.#activations.values()) activation.dropIfUnfounded()
  }

  /** Starts nothing new, and gives what is in progress some time to reach a checkpoint. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort()
    const running = [...this.#activations.values()]
    const finished = Promise.all(running.map(({ done }) => done))

    if (graceMs > 0) {
      for (const { activation } of running) activation.drain()
      const over = new AbortController()
      await Promise.race([finished, sleep(this.#parts.clock, graceMs, over.signal)])
      over.abort()
    }
    for (const { activation } of running) activation.abandon(shuttingDown())
    await finished
  }
}
