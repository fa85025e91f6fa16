import { hash } from '../../../support/hash.js'

const MARK = 0
const PROGRESS = 1
const FIRST_TICKET = 2
/** Two open tickets that meet in one cell only make the older wake impossible to recall. */
const TICKETS = 4096

export const NOBODY = 0

/** A number for the board that stands for a text, such as an entity's `uid`. */
export const markOf = (text: string): number => parseInt(hash(text), 36) | 0 || 1

/**
 * Memory that the server shares with one thread, for what it must know while the thread cannot
 * answer: whose code it runs, whether it reads its port, and which wakes it has yet to start.
 */
export class Board {
  readonly #cells: Int32Array

  constructor(readonly memory = new SharedArrayBuffer(4 * (FIRST_TICKET + TICKETS))) {
    this.#cells = new Int32Array(memory)
  }

  /** Whose code is on the thread's stack. It outlives the thread. */
  get mark(): number {
    return Atomics.load(this.#cells, MARK)
  }

  set mark(mark: number) {
    Atomics.store(this.#cells, MARK, mark)
  }

  /** Changes with each frame that the thread reads, and again once its event loop has turned. */
  get progress(): number {
    return Atomics.load(this.#cells, PROGRESS)
  }

  setProgress(frames: number, hasTurned: boolean): void {
    Atomics.store(this.#cells, PROGRESS, 2 * frames - Number(!hasTurned))
  }

  /** Whether the thread has read that many frames, and run all that they set off at once. */
  hasFinished(frames: number): boolean {
    return this.progress === ((2 * frames) | 0)
  }

  /** Opens a wake's ticket. Of the thread's `take` and the server's `recall`, only the first wins. */
  offer(wake: number): void {
    Atomics.store(this.#cells, cellOf(wake), ticketOf(wake))
  }

  /** False if the wake has been recalled. One with no open ticket is the thread's already. */
  take(wake: number): boolean {
    const ticket = ticketOf(wake)
    return Atomics.compareExchange(this.#cells, cellOf(wake), ticket, 0) !== -ticket
  }

  recall(wake: number): boolean {
    const ticket = ticketOf(wake)
    return Atomics.compareExchange(this.#cells, cellOf(wake), ticket, -ticket) === ticket
  }
}

const cellOf = (wake: number) => FIRST_TICKET + (wake % TICKETS)
const ticketOf = (wake: number) => 1 + (wake % 2 ** 30)
