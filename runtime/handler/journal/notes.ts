import type { Json } from '../../../support/json.js'
import type { Journal } from './journal.js'

/**
 * What a handler reads from outside its entity, such as another's rows or whether an id is free. A
 * read is no checkpoint. Its value is journaled with the next one, so that a replay sees the same.
 */
export class Notes {
  /** The latest value of each repeated read, with the version that it was read at. */
  readonly #latest = new Map<string, { version: unknown; value: Json }>()

  constructor(private readonly journal: Journal) {}

  /** A synchronous read. If its version is that of the read before it, it is not journaled again. */
  read<Value>(name: string, current: () => { version: unknown; value: () => Value }): Value {
    const { journal } = this
    const { scope } = journal
    const key = scope.nextKey(`read:${name}`)
    const slot = `${scope.key} ${name}`
    const latest = this.#latest.get(slot)

    const recorded = journal.replay?.recorded.notes.get(key)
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

  /** A value that is decided once, and that a replay gets as it was. */
  decide<Value extends Json>(name: string, decide: () => Value): Value {
    const { scope, replay } = this.journal
    const key = scope.nextKey(name)
    const recorded = replay?.recorded.notes.get(key)
    if (recorded !== undefined) return recorded as Value
    const value = decide()
    scope.notes.set(key, value)
    return value
  }

  /** An asynchronous read. A replay gets what was found the first time. */
  find<Value>(name: string, lookUp: () => Promise<Value>): Promise<Value> {
    return this.findAt(this.journal.scope.nextKey(name), lookUp)
  }

  /** The same, under a key that the caller has chosen. */
  async findAt<Value>(key: string, lookUp: () => Promise<Value>): Promise<Value> {
    const { journal } = this
    const { scope } = journal
    const recorded = journal.replay?.recorded.notes.get(key)
    const value = await journal.lookups.add(
      recorded === undefined ? lookUp() : Promise.resolve(recorded as Value),
    )
    if (recorded === undefined) scope.notes.set(key, value as Json)
    return value
  }
}
