import { setMaxListeners } from 'node:events'
import { sleep } from '../../protocol/clock.js'
import { Activation, type ActivationParts } from './activation.js'
import type { Notice } from './draft.js'
import { shuttingDown } from './writer.js'
import { Slots } from './slots.js'

/** Keeps an activation going for each entity that has work. */
export class Scheduler {
  readonly #activations = new Map<number, { activation: Activation; done: Promise<void> }>()
  readonly #stopping = new AbortController()
  readonly #parts: ActivationParts

  constructor(parts: Omit<ActivationParts, 'slots' | 'stopping'>) {
    const slots = new Slots(parts.limits.handlers, (type) => parts.handlers.concurrency(type))
    setMaxListeners(0, this.#stopping.signal)
    this.#parts = { ...parts, slots, stopping: this.#stopping.signal }
  }

  /** Whether any handler is at work or about to be. */
  get busy(): boolean {
    for (const { activation } of this.#activations.values()) if (activation.busy) return true
    return false
  }

  /** Mail for a type that is not registered stays in its mailbox. */
  wake({ id, type }: { id: number; type: string }): void {
    const known = this.#activations.get(id)
    if (known) return known.activation.stir()
    if (this.#stopping.signal.aborted || !this.#parts.handlers.has(type)) return

    const activation = new Activation(id, type, this.#parts)
    const done = activation.run(() => this.#activations.delete(id))
    this.#activations.set(id, { activation, done })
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
