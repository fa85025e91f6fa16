/** The limit on handlers at once, and how workspaces share it. */

/** What `Slots` counts for one workspace. */
export interface Holder {
  running: number
}

/**
 * A lone workspace may take every slot. A step cannot be preempted, so a workspace that then finds
 * them all taken borrows from a reserve of as many again, up to an equal share. Those that are over
 * their share start nothing until the total is back under the limit.
 */
export class Slots {
  #running = 0
  /** The workspaces that hold a slot. */
  #holders = 0

  constructor(private readonly size: number) {}

  get isFull(): boolean {
    return this.#running >= this.size
  }

  /** The reserve is used up too. */
  get isExhausted(): boolean {
    return this.#running >= 2 * this.size
  }

  isUnderShare({ running }: Holder): boolean {
    return running === 0 || running < Math.floor(this.size / this.#holders)
  }

  isOpenTo(holder: Holder): boolean {
    if (!this.isFull) return true
    // Nobody borrows more than it leaves, so the reserve outlasts several workspaces that hang.
    const reserve = 2 * this.size - this.#running
    return holder.running < reserve && this.isUnderShare(holder)
  }

  take(holder: Holder): void {
    this.#running++
    if (holder.running++ === 0) this.#holders++
  }

  release(holder: Holder): void {
    this.#running--
    if (--holder.running === 0) this.#holders--
  }
}
