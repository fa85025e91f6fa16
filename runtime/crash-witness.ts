import { createHook } from 'node:async_hooks'
import { totalmem } from 'node:os'
import { getHeapStatistics } from 'node:v8'
import { encodeMark, type CrashMarker } from './crash-marker.js'
import type { Suspect } from './engine/operations/lifecycle/crashes.js'

/** An execution, or the loading of an entity, as the witness follows it. */
export interface Witnessed {
  /** How the marker names it. */
  readonly mark: string
  readonly suspect: Suspect
  /** By how many bytes the process has grown while its code was running. */
  grown: number
}

/** Whatever has taken this share of the memory is blamed for a death, wherever that happens. */
const HOG_SHARE = 1 / 4
const CROWD_EVERY_MS = 100
const LARGEST_CROWD = 1000

/**
 * Keeps the crash marker naming whose code is on the stack at each moment. So a wake that kills the
 * process is blamed, and one that merely awaits something when the process is killed is not. Memory
 * may run out in anyone's code, so whoever holds it is named first. All this costs a system call at
 * each switch, and is done only where there is cause.
 */
export class CrashWitness {
  /** Those whose executions are under way. */
  readonly #live = new Set<Witnessed>()
  readonly #outer: (Witnessed | undefined)[] = []
  readonly #hogBytes = HOG_SHARE * usableBytes()
  readonly #hook
  #current?: Witnessed
  #hog?: Witnessed
  #onTrial?: { witnessed: Witnessed; acquittal: string }
  #usedBytes = 0
  #crowdAt = 0
  #hasCrowd = false

  /** `running` gives the one whose async context this is. */
  constructor(
    private readonly marker: Pick<CrashMarker, 'mark' | 'setCrowd'>,
    running: () => Witnessed | undefined,
  ) {
    this.#hook = createHook({ before: () => this.enter(running()), after: () => this.leave() })
  }

  get isIdle(): boolean {
    return this.#live.size === 0
  }

  follow(witnessed: Witnessed, { isOnTrial = false }): void {
    this.#hook.enable()
    this.#live.add(witnessed)
    if (isOnTrial)
      this.#onTrial = { witnessed, acquittal: encodeMark({ acquitted: witnessed.suspect }) }
  }

  /** Its execution is over, so what it has taken is garbage, unless code that it left holds it. */
  release(witnessed: Witnessed): void {
    this.#live.delete(witnessed)
    witnessed.grown = 0
    if (this.#hog === witnessed) this.#hog = undefined
    if (this.#onTrial?.witnessed === witnessed) this.#onTrial = undefined
    this.#mark()
  }

  enter(witnessed: Witnessed | undefined): void {
    this.#outer.push(this.#current)
    this.#switchTo(witnessed)
  }

  leave(): void {
    this.#switchTo(this.#outer.pop())
  }

  stop(): void {
    this.#hook.disable()
    this.#outer.length = 0
    this.#current = this.#hog = undefined
    this.#mark()
  }

  #switchTo(next: Witnessed | undefined): void {
    if (next === this.#current) return
    this.#weigh(this.#current)
    this.#current = next
    this.#mark()
  }

  #mark(): void {
    this.marker.mark((this.#hog ?? this.#current)?.mark ?? this.#onTrial?.acquittal ?? '')
  }

  /** Garbage is mostly collected in the code that makes it, so the sum comes to what is kept. */
  #weigh(ran: Witnessed | undefined): void {
    const { used_heap_size, external_memory } = getHeapStatistics()
    const used = used_heap_size + external_memory
    if (ran) ran.grown = Math.max(0, Math.min(used, ran.grown + used - this.#usedBytes))
    this.#usedBytes = used

    if (this.#hog) this.#hog.grown = Math.min(used, this.#hog.grown)
    if (ran && ran.grown > (this.#hog?.grown ?? 0)) this.#hog = ran
    if (this.#hog && this.#hog.grown < this.#hogBytes) this.#hog = undefined
    if (used > this.#hogBytes || this.#hasCrowd) this.#noteCrowd()
  }

  /** Many wakes may take the memory between them, though none of them is a hog. */
  #noteCrowd(): void {
    const now = performance.now()
    if (now - this.#crowdAt < CROWD_EVERY_MS) return
    this.#crowdAt = now
    const large = [...this.#live].filter(({ grown }) => grown > this.#hogBytes / LARGEST_CROWD)
    const total = large.reduce((sum, { grown }) => sum + grown, 0)
    const crowd = !this.#hog && Math.min(total, this.#usedBytes) > this.#hogBytes ? large : []
    if (crowd.length > 0 || this.#hasCrowd)
      this.marker.setCrowd(crowd.map(({ suspect }) => suspect))
    this.#hasCrowd = crowd.length > 0
  }
}

/** The least of the heap's limit, the container's and the machine's. */
function usableBytes(): number {
  const limits = [getHeapStatistics().heap_size_limit, process.constrainedMemory(), totalmem()]
  return Math.min(...limits.filter((bytes) => bytes > 0))
}
