/** Durable named maps, for what belongs to the server itself and to no entity. */
import type { JsonObject } from '../../../support/json.js'
import type { Address } from '../../store/records/streams.js'
import type { Keyed } from '../../store/records/tables.js'
import type { Reader } from '../../store/store.js'
import type { Writer } from './writer.js'

/** One map of a catalog. Every node of a cluster sees the same one. */
export class Shelf<Value extends object = JsonObject> {
  constructor(
    private readonly store: Reader,
    private readonly writer: Writer,
    private readonly address: Address,
  ) {}

  async get(key: string): Promise<Value | undefined> {
    const record = await this.store.streamAt(this.address)
    return (record && (await this.store.row('entries', record.id, key))) as Value | undefined
  }

  async list(): Promise<Map<string, Value>> {
    const record = await this.store.streamAt(this.address)
    const rows = (record ? await this.store.rows('entries', record.id) : []) as Keyed<Value>[]
    return new Map(rows.map(({ key, value }) => [key, value]))
  }

  async put(key: string, value: Value): Promise<void> {
    await this.#replace(key, value)
  }

  /** Says whether the key was there. */
  delete(key: string): Promise<boolean> {
    return this.#replace(key, undefined)
  }

  #replace(key: string, value: Value | undefined): Promise<boolean> {
    return this.writer.commit(async (draft) => {
      const record =
        (await draft.streamAt(this.address)) ??
        (await draft.create({ ...this.address, kind: 'catalog' } as const))
      const before = await draft.get('entries', record, key)
      if (value) draft.put('entries', record, key, value)
      else draft.delete('entries', record, key)
      return before !== undefined
    })
  }
}

export class Catalog {
  constructor(
    private readonly store: Reader,
    private readonly writer: Writer,
  ) {}

  /** A map belongs to the whole server, and so to no workspace. */
  shelf<Value extends object = JsonObject>(name: string): Shelf<Value> {
    return new Shelf(this.store, this.writer, { workspace: '', path: `catalog:${name}` })
  }
}
