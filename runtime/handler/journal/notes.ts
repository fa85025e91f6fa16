import type { Json } from '../../../support/json.js'
import type { Journal } from './journal.js'

/**
 * Values that come from outside the entity and are no checkpoint: what was read, and what was
 * spawned. They are journaled with the next checkpoint, so that a replay sees the same.
 */
export class Notes {
  /** The latest value of each repeated read, with the version that it was read at. */
  readonly #latest = new Map<string, { version: unknown; value: Json }>()

  constructor(private readonly journal: Journal) {}

  /** A read that gives the same as the one before it is not journaled again. */
  read<Value>(name: string, current: () => { version: unknown; value: () => Value }): Value {
    const { journal } = this
    const { scope } = journal
    const key = scope.nextKey(`read:${name}`)
    const slot = `${scope.key} ${name}`
    const latest = this.#latest.get(slot)

    const recorded = journal.recordedNote(key)
    if (recorded !== undefined) {
      this.#latest.set(slot, { version: Symbol(), value: recorded })
      return recorded as Value
    }
    if (latest && journal.replaying) return latest.value as Value

    const { version, value: get } = current()
    if (latest && latest.version === version) return latest.value as Value
    const value = get() as Json
    this.#latest.set(slot, { version, value })
    scope.notes.set(key, value)
    return value as Value
  }

  /** Looks something up, or on a replay gives what was found then. */
  async find<Value>(name: string, lookUp: () => Promise<Value>): Promise<Value> {
    const { journal } = this
    const { scope } = journal
    const key = scope.nextKey(name)
    const recorded = journal.recordedNote(key)
    const value = await journal.lookUp(
      recorded === undefined ? lookUp() : Promise.resolve(recorded as Value),
    )
    if (recorded === undefined) scope.notes.set(key, value as Json)
    return value
  }
}
