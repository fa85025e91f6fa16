/** The client's methods for shared state. */
import type { RowWrite, SharedWritten } from '../protocol/api/shared.js'
import type { DbSource, SharedOptions } from '../protocol/api/sources.js'
import { quote, WakelogError } from '../protocol/errors.js'
import { defaultLimits } from '../protocol/limits.js'
import { defaultEventType, type Row } from '../protocol/log/events.js'
import type { InferInput, Schema } from '../protocol/schema.js'
import { checkStandard, isStandard } from '../protocol/standard-schema.js'
import { toJson } from '../protocol/values.js'
import { recordOf } from '../support/json.js'
import type { Route } from './live/stream.js'
import { randomKey } from './messages.js'
import type { Transport } from './transport.js'

type InputOf<Collection> = Collection extends { schema: infer Given }
  ? InferInput<Given, object>
  : object

type WriteIn<Name, Value> =
  | { collection: Name; operation: 'insert' | 'upsert'; value: Value }
  | { collection: Name; operation: 'delete'; key: string | number }

/** An insert, an upsert or a delete in a collection of this shared state. */
export type SharedWrite<State = object> = [keyof State] extends [never]
  ? WriteIn<string, object>
  : { [Name in keyof State]: WriteIn<Name, InputOf<State[Name]>> }[keyof State]

/** What `writeShared` takes. */
export interface WriteSharedOptions {
  /** Writing again with the same key changes nothing. */
  idempotencyKey?: string
  /** The subject whose personal state it is, as after `ctx.mkdb` with `personal`. */
  owner?: string
  signal?: AbortSignal
}

export interface SharedMethods {
  /** Creates shared state if it is missing. */
  mkdb(id: string, options?: SharedOptions): Promise<void>
  sharedState(id: string): Promise<Record<string, Row[]>>
  /** Makes all the writes in one commit, or none. It creates the shared state if that is missing. */
  writeShared<State>(
    source: DbSource<State>,
    writes: readonly NoInfer<SharedWrite<State>>[],
    options?: WriteSharedOptions,
  ): Promise<SharedWritten>
}

export function createSharedMethods(transport: Transport): SharedMethods {
  return {
    async mkdb(id, options) {
      const { path, query } = sharedRoute(id, '')
      await transport.json(path, { method: 'PUT', query: { ...query, retain: options?.retain } })
    },
    sharedState(id) {
      const { path, query } = sharedRoute(id, '/state')
      return transport.json(path, { query })
    },
    async writeShared(source, given, { idempotencyKey = randomKey(), owner, signal } = {}) {
      if (source?.kind !== 'db') {
        const message = `${quote(source)} is not shared state. Name it with db(id, schema).`
        throw new WakelogError('INVALID_VALUE', message)
      }
      const schema = source.schema as Collections | undefined
      const writes = await Promise.all(
        (given as readonly RowWrite[]).map((each) => checked(each, schema)),
      )
      const { path, query } = sharedRoute(source.id, '/rows')
      const body = { writes, schemas: jsonSchemasIn(schema), idempotencyKey, owner }
      return transport.json(path, { method: 'POST', query, body, signal })
    },
  }
}

type Collections = Record<string, { schema?: Schema; type?: string; primaryKey?: string }>

/** The server checks rows against these, so that a page need not load a validator. */
function jsonSchemasIn(collections: Collections = {}): Record<string, Schema> {
  return Object.fromEntries(
    Object.entries(collections).flatMap(([name, { schema }]) =>
      schema && !isStandard(schema) ? [[name, schema]] : [],
    ),
  )
}

/** A write with its key and its event type, and its row as a Standard Schema reads it. */
async function checked(write: RowWrite, collections: Collections | undefined): Promise<RowWrite> {
  const { collection } = write
  if (collections && !Object.hasOwn(collections, collection)) {
    const message = `The shared state has no collection ${quote(collection)}. Use one of: ${Object.keys(collections).join(', ')}.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  const { schema, primaryKey = 'key', ...own } = collections?.[collection] ?? {}
  const type = collections && (own.type ?? defaultEventType(collection))
  if (write.operation === 'delete') return { ...write, type }

  const what = `A row of "${collection}"`
  const json = toJson(write.value, what, defaultLimits)
  const parsed = schema && isStandard(schema) ? await checkStandard(schema, json, what) : json
  const value = toJson(parsed, what, defaultLimits) as object
  const key = recordOf(value)[primaryKey]
  if (typeof key === 'string' || typeof key === 'number') return { ...write, type, key, value }
  const message = `The collection "${collection}" needs a string or a number in each row's "${primaryKey}" field.`
  throw new WakelogError('INVALID_VALUE', message)
}

/** An id of only dots, or with a lone surrogate, cannot be in a path, so it goes in the query. */
export function sharedRoute(id: string, rest: string): Route {
  const fitsInPath = !/^\.{0,2}$|\p{Cs}/u.test(id)
  if (fitsInPath) return { path: `/v1/shared/${encodeURIComponent(id)}${rest}` }
  return { path: `/v1/shared/-${rest}`, query: { id: JSON.stringify(id) } }
}
