import { duplicateKey, quote, rowNotFound, WakelogError } from '../../../protocol/errors.js'
import { wholeRow } from '../../../protocol/log/asides.js'
import { defaultEventType, type Row } from '../../../protocol/log/events.js'
import { clone, isObject } from '../../../support/json.js'
import { toJson } from '../../../protocol/values.js'
import type { Limits } from '../../../protocol/limits.js'
import { validate } from '../../../protocol/schema.js'
import type { ResolvedCollection } from '../define/check-definition.js'
import type { ReadCollection, StateCollection } from '../define/definition.js'
import type { Write } from '../journal/scope.js'

/** Where a collection's rows are read from. */
export interface RowSource {
  get(type: string, key: string): Row | undefined
  rows(type: string): ReadonlyMap<string, Row>
  /** Called when a payload is read that has been left in the log. */
  onOmitted?: () => never
}

export interface RowStore extends RowSource {
  write(write: Write): void
  /** Whether an insert must fail. */
  isTaken(type: string, key: string): boolean
}

export class Rows implements ReadCollection<Row> {
  constructor(
    protected readonly type: string,
    private readonly source: RowSource,
  ) {}

  get(key: string | number): Row | undefined {
    const row = this.source.get(this.type, String(key))
    return row && this.#copy(row)
  }

  has(key: string | number): boolean {
    return this.source.get(this.type, String(key)) !== undefined
  }

  get toArray(): Row[] {
    return Array.from(this.source.rows(this.type).values(), (row) => this.#copy(row))
  }

  get size(): number {
    return this.source.rows(this.type).size
  }

  #copy(row: Row): Row {
    const { onOmitted } = this.source
    return onOmitted ? wholeRow(this.type, clone(row), onOmitted) : clone(row)
  }
}

export class WritableRows extends Rows implements StateCollection<Row> {
  constructor(
    private readonly definition: ResolvedCollection,
    private readonly store: RowStore,
    private readonly limits: Limits,
  ) {
    super(definition.type, store)
  }

  insert(row: Row): void {
    const value = this.#check(row)
    const key = this.#keyOf(value)
    if (this.store.isTaken(this.type, key)) throw duplicateKey(this.definition.name, key)
    this.#write(key, value, { claims: true })
  }

  upsert(row: Row): void {
    const value = this.#check(row)
    this.#write(this.#keyOf(value), value)
  }

  update(given: string | number, updater: (draft: Row) => unknown): void {
    const key = String(given)
    const base = this.store.get(this.type, key)
    if (!base) throw rowNotFound(this.definition.name, key)

    const redo = (current: Row): Row => {
      const draft = clone(current)
      if (updater(draft) instanceof Promise) this.#refuse('was given an async function to update')
      const value = this.#check(draft)
      if (this.#keyOf(value) !== key) this.#refuse(`cannot change the key of ${quote(key)}`)
      return value
    }
    this.#write(key, redo(base), { update: { base, redo } })
  }

  delete(key: string | number): void {
    this.#write(String(key), undefined)
  }

  #write(key: string, value: Row | undefined, how?: Pick<Write, 'update' | 'claims'>): void {
    const { name, type } = this.definition
    const collection = type === defaultEventType(name) ? undefined : name
    this.store.write({ kind: 'write', type, key, collection, value, ...how })
  }

  #check(row: unknown): Row {
    const { name, schema } = this.definition
    const what = `A row of "${name}"`
    const json = toJson(row, what, this.limits)
    const parsed = schema ? validate(schema, json, what) : json
    if (parsed instanceof Promise) {
      parsed.catch(() => {})
      this.#refuse('has an asynchronous schema, but state is written synchronously')
    }

    const value = parsed === json ? json : toJson(parsed, what, this.limits)
    return isObject(value) ? value : this.#refuse(`holds objects, and was given ${quote(row)}`)
  }

  #keyOf(row: Row): string {
    const { primaryKey } = this.definition
    const key = row[primaryKey]
    if (typeof key === 'string' || typeof key === 'number') return String(key)
    return this.#refuse(`needs a string or a number in each row's "${primaryKey}" field`)
  }

  #refuse(fault: string): never {
    throw new WakelogError('INVALID_VALUE', `The collection "${this.definition.name}" ${fault}.`)
  }
}
