import type { Scope } from './scope.js'
import { hashSource } from './traits.js'

export interface Cleanup {
  /** It holds a hash of its source, so a clean-up that new code adds takes no other's key. */
  key: string
  /** Its place among its scope's clean-ups, which an edit of its code does not change. */
  place: string
  code: () => unknown
}

/** What `ctx.onCancel` has been given. The engine knows only the keys, and a replay finds the code. */
export class Cleanups {
  /** Whether the engine has yet to hear of a change. */
  isUnsaved = false
  readonly #active = new Map<string, Cleanup & { scope: Scope }>()
  readonly #met = new Set<string>()

  constructor(
    private readonly onChange: () => void,
    /** Whether the journal has a note for good. A retry may take the way past one that it has. */
    private readonly hasNote: (key: string) => boolean,
  ) {}

  /** In the order in which they were added. */
  get active(): Cleanup[] {
    return [...this.#active.values()]
  }

  /** Whether it has been added, even if it has been withdrawn since. */
  hasMet(key: string): boolean {
    return this.#met.has(key)
  }

  /** Gives a function that withdraws it. That is journaled, since a replay may not come there. */
  add(scope: Scope, code: () => unknown): () => void {
    const place = scope.nextKey('cleanup')
    const key = scope.nextKey(`cleanup:${hashSource(code)}`)
    this.#met.add(key)
    const withdrawal = `${key}:withdrawn`
    if (!this.hasNote(withdrawal)) this.#active.set(key, { key, place, code, scope })
    this.#changed()
    return () => {
      if (!this.#active.delete(key)) return
      scope.notes.set(withdrawal, true)
      this.#changed()
    }
  }

  /** A step that has ended is never entered again, so its clean-ups end too. True if it had any. */
  endWith(scope: Scope): boolean {
    const own = [...this.#active.values()].filter((each) => each.scope === scope)
    for (const { key } of own) this.#active.delete(key)
    if (own.length > 0) this.#changed()
    return own.length > 0
  }

  /** The keys, if they are to be sent. */
  takeUnsaved(): string[] | undefined {
    if (!this.isUnsaved) return undefined
    this.isUnsaved = false
    return [...this.#active.keys()]
  }

  #changed(): void {
    this.isUnsaved = true
    this.onChange()
  }
}
