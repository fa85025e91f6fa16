import { createHook } from 'node:async_hooks'

/** So many wakes in a row must be plain for a type to count as plain, and then for the process. */
const PLAIN_WAKES = 256
/** A probe costs time too, so a type that fails one is not probed for this many wakes. */
const UNPROBED_WAKES = 1000
/** Every execution has one timer of the runtime's own. */
const OWN_RESOURCES = 1
const instantResources = new Set(['PROMISE', 'TickObject', 'Microtask'])

/** An execution of a type that is not known to be plain. */
export interface Sample {
  readonly type: string
  /** The timers, sockets and requests that it has begun. Absent unless it is being probed. */
  resources?: number
}

/**
 * Finds the types whose wakes are plain: they begin no timer and no I/O, and so leave no code behind.
 * On Node 20 an async context slows every promise of the process, by about a fifth of what a short
 * message costs, so it is worth switching off while only such types run.
 */
export class PlainTypes {
  /** Each type's plain wakes in a row. Below zero, it counts the wakes until the next probe. */
  readonly #streaks = new Map<string, number>()
  readonly #hook = createHook({ init: (_id, kind) => this.#onResource(kind) })
  #streak = 0
  #samples = 0
  #probes = 0

  /** `running` gives the sample whose async context this is. */
  constructor(private readonly running: () => Sample | undefined) {}

  /** Whether nothing but plain types has run for a while. */
  get areAlone(): boolean {
    return this.#streak >= PLAIN_WAKES
  }

  /** Notes that a wake begins. Unless its type is plain, it gives a sample, which must be ended. */
  begin(type: string): Sample | undefined {
    const streak = this.#streaks.get(type) ?? 0
    if (streak >= PLAIN_WAKES) {
      if (this.#samples === 0) this.#streak++
      return undefined
    }
    this.#streak = 0
    this.#samples++
    if (streak >= 0 && this.#probes++ === 0) this.#hook.enable()
    return { type, resources: streak >= 0 ? 0 : undefined }
  }

  end(sample: Sample): void {
    const streak = this.#streaks.get(sample.type) ?? 0
    const wasProbed = sample.resources !== undefined
    if (wasProbed || streak < 0) this.#streaks.set(sample.type, streak + 1)
    if (wasProbed) this.#endProbe(sample)
    this.#samples--
  }

  stop(): void {
    this.#hook.disable()
  }

  #onResource(kind: string): void {
    const sample = instantResources.has(kind) ? undefined : this.running()
    if (sample?.resources === undefined || ++sample.resources <= OWN_RESOURCES) return
    this.#streaks.set(sample.type, -UNPROBED_WAKES)
    this.#endProbe(sample)
  }

  #endProbe(sample: Sample): void {
    sample.resources = undefined
    if (--this.#probes === 0) this.#hook.disable()
  }
}
