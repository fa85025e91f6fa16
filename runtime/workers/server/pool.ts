import type { TypeRef } from '../../../protocol/work/claims.js'
import type { Link } from './link.js'
import type { StoredTypes } from './stored-types.js'

interface Waiter {
  ref: TypeRef
  /** With no link, no worker serves the type any more. */
  start(link?: Link): void
}

/** The workers that are connected to this node, and the wakes that wait for one with room. */
export class Pool {
  readonly #links = new Map<string, Set<Link>>()
  readonly #waiters = new Map<string, Set<Waiter>>()

  constructor(
    private readonly types: Pick<StoredTypes, 'get'>,
    /** Called when every worker of the type is full. */
    private readonly onFull: (ref: TypeRef) => void,
  ) {}

  get all(): Link[] {
    return [...this.#links.values()].flatMap((links) => [...links])
  }

  add(link: Link): void {
    this.#links.set(link.workspace, (this.#links.get(link.workspace) ?? new Set<Link>()).add(link))
  }

  remove(link: Link): void {
    const links = this.#links.get(link.workspace)
    if (links?.delete(link) && links.size === 0) this.#links.delete(link.workspace)
    this.markDirty(link.workspace)
  }

  /** The workers that take wakes of a type. One at another version than the stored one takes none. */
  serving(ref: TypeRef): Link[] {
    const version = this.types.get(ref)?.spec.version
    return [...(this.#links.get(ref.workspace) ?? [])].filter(
      (link) => link.capacity > 0 && version && link.versions.get(ref.type) === version,
    )
  }

  /**
   * Calls `run` with the least busy worker, in the tick in which that has room. It does not if the
   * last worker goes first, or if `abandoned` resolves.
   */
  use(
    ref: TypeRef,
    abandoned: Promise<unknown>,
    run: (link: Link) => Promise<void>,
  ): Promise<void> {
    return new Promise((resolve) => {
      const waiter: Waiter = { ref, start: (link) => resolve(link && run(link)) }
      if (this.#serve(waiter)) return

      const waiters = this.#waiters.get(ref.workspace) ?? new Set()
      this.#waiters.set(ref.workspace, waiters.add(waiter))
      void abandoned.then(() => waiters.delete(waiter) && resolve())
    })
  }

  /** Offers waiting wakes to the workers again, in one workspace or in all. */
  markDirty(workspace?: string): void {
    for (const each of workspace === undefined ? [...this.#waiters.keys()] : [workspace]) {
      const waiters = this.#waiters.get(each) ?? new Set()
      const full = new Set<string>()
      for (const waiter of waiters) {
        if (full.has(waiter.ref.type)) continue
        if (this.#serve(waiter)) waiters.delete(waiter)
        else full.add(waiter.ref.type)
      }
      if (waiters.size === 0) this.#waiters.delete(each)
    }
  }

  /** Gives false if the waiter must go on waiting. */
  #serve(waiter: Waiter): boolean {
    const links = this.serving(waiter.ref)
    const [link] = links
      .filter(({ load, capacity }) => load < capacity)
      .sort((a, b) => a.load - b.load)
    const isFull = !link && links.length > 0
    if (isFull) this.onFull(waiter.ref)
    else waiter.start(link)
    return !isFull
  }
}
