/** Writes to shared state from outside. They are compared and applied as a handler's are. */
import { parseSubject } from '../../../protocol/api/identity.js'
import type { RowWrite } from '../../../protocol/api/shared.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { checkName, overLimit, type Limits } from '../../../protocol/limits.js'
import { builtIns } from '../../../protocol/log/collections.js'
import { defaultEventType } from '../../../protocol/log/events.js'
import type { View } from '../../../protocol/log/view.js'
import { validate, type Schema } from '../../../protocol/schema.js'
import { toJson } from '../../../protocol/values.js'
import type { SharedWrite } from '../../../protocol/work/commits.js'
import { isObject } from '../../../support/json.js'
import type { Draft } from '../write/draft.js'
import { currentView } from './current-view.js'
import type { OperationDeps } from './deps.js'
import { ensureShared, resolveShared, writeShared, type ResolvedEffect } from './shared.js'
import { checkNotErasing } from './subjects/records.js'

export interface RowsInput {
  id: string
  writes: readonly RowWrite[]
  /** The JSON Schema that the rows of a collection must fit. */
  schemas?: Record<string, Schema>
  idempotencyKey?: string
  owner?: string
}

interface CheckedRows extends Omit<RowsInput, 'writes' | 'schemas'> {
  writes: (RowWrite & { key: string })[]
}

/** Is the holder of no reservation. */
const OUTSIDE = ''

export function checkRows(given: RowsInput, limits: Limits): CheckedRows {
  const { id, schemas = {}, idempotencyKey, owner } = given
  checkName('The id', id, limits)
  if (idempotencyKey !== undefined) checkName('The idempotency key', idempotencyKey, limits)
  if (given.writes.length > limits.sharedWrites)
    throw overLimit(`There are ${given.writes.length} writes`, 'sharedWrites', limits)
  const copies = toJson(given.writes, '"writes"', limits, 'messageBytes') as unknown as RowWrite[]
  const writes = copies.map((write, index) => checkWrite(write, `writes.${index}`, limits))
  for (const { collection, value } of writes) {
    const schema = Object.hasOwn(schemas, collection) && schemas[collection]
    if (schema && value) validate(schema, value, `A row of ${quote(collection)}`)
  }
  return { id, idempotencyKey, writes, owner: owner === undefined ? owner : parseSubject(owner) }
}

function checkWrite(write: RowWrite, place: string, limits: Limits): RowWrite & { key: string } {
  const refuse = (fault: string) => new WakelogError('INVALID_VALUE', `${place} ${fault}.`)
  const { collection, operation, value, type } = write
  checkName(`${place}.collection`, collection, limits)
  if (type !== undefined && builtIns.has(checkName(`${place}.type`, type, limits)))
    throw refuse(`has the event type ${quote(type)}, which is built in`)
  if (operation !== 'delete' && !isObject(value)) throw refuse('needs an object as its "value"')

  const key = write.key ?? (isObject(value) ? value.key : undefined)
  if (typeof key !== 'string' && typeof key !== 'number')
    throw refuse('needs a string or a number as its "key", or in the "key" field of its row')
  return { ...write, key: String(key), value: operation === 'delete' ? undefined : value }
}

/** Says whether it has applied them, which it does not for an idempotency key that it knows. */
export async function writeRows(
  draft: Draft,
  workspace: string,
  { id, writes, idempotencyKey, owner }: CheckedRows,
  { views }: OperationDeps,
): Promise<boolean> {
  const record = await ensureShared(draft, workspace, id, owner)
  await checkNotErasing(draft, record)
  if (idempotencyKey !== undefined && (await draft.get('entries', record, idempotencyKey)))
    return false

  const types = typesIn(await currentView(draft, record, views))
  const effects = writes.map(({ collection: name, operation, key, value, ...own }): SharedWrite => {
    const type = own.type ?? types.get(name) ?? defaultEventType(name)
    const collection = type === defaultEventType(name) ? undefined : name
    return { kind: 'shared', id, type, collection, key, value, claims: operation === 'insert' }
  })
  const author = { workspace, uid: OUTSIDE }
  // Only an update can conflict.
  const resolved = (await resolveShared(draft, author, effects, views)) as ResolvedEffect[]
  for (const effect of resolved)
    if (effect.kind === 'shared') await writeShared(draft, author, effect)

  // Retention drops the key along with the events before this offset.
  if (idempotencyKey !== undefined)
    draft.put('entries', record, idempotencyKey, { offset: record.head - 1 })
  return true
}

/** The event type of each collection that has been written to. */
function typesIn(view: View): Map<string, string> {
  return new Map(Array.from(view.types(), (type) => [view.nameOf(type), type]))
}
