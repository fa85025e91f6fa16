import { checkRetryPolicy, parseDuration } from '../../../protocol/values.js'
import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { isObject } from '../../../support/json.js'
import { parseLimit } from '../../../protocol/work/permits.js'
import { isRunnerType, RUNNER_PREFIX } from '../../../protocol/work/runners.js'
import { unknownKey } from '../../../support/suggest.js'
import { timelineTypes, type TimelineName } from '../../../protocol/log/timeline.js'
import { builtIns } from '../../../protocol/log/collections.js'
import { TYPE_NAME } from '../../../protocol/api/urls.js'
import { defaultEventType } from '../../../protocol/log/events.js'
import type { Schema } from '../../../protocol/schema.js'
import {
  previousFields,
  type CollectionDefinition,
  type Definition,
  type StateDefinition,
} from './definition.js'
import { checkRules } from './rules.js'

const fields = [
  'description',
  'state',
  'creationSchema',
  'inboxSchemas',
  'outputSchemas',
  'toolTypes',
  'actions',
  'retry',
  'concurrency',
  'limit',
  'version',
  'migrate',
  'retain',
  'strictReplay',
  'previous',
  'public',
  'mayAnswer',
  'handler',
] satisfies (keyof Definition)[]

/** Refuses a definition where it is written, so that no wake is the first to find its fault. */
export function checkDefinition(name: string, definition: Definition): void {
  try {
    check(name, definition)
  } catch (error) {
    const message = `Cannot define the entity type ${quote(name)}: ${messageOf(error)}`
    throw new WakelogError('INVALID_DEFINITION', message)
  }
}

function check(name: string, definition: Definition): void {
  if (typeof name !== 'string' || !TYPE_NAME.test(name)) {
    throw new Error('a name is up to 64 letters, digits, "-", "_" and ".".')
  }
  if (isRunnerType(name)) throw new Error(`names that begin with "${RUNNER_PREFIX}" are built in.`)
  if (!isObject(definition)) throw new Error('give an object with a handler.')
  const unknown = unknownKey(definition, fields)
  if (unknown) throw new Error(unknown)
  if (typeof definition.handler !== 'function') throw new Error('give it a handler function.')

  const { state = {}, creationSchema, inboxSchemas, outputSchemas, retry, concurrency } = definition
  checkCollections(state)
  checkReservedNames(state)
  checkSchema('creationSchema', creationSchema)
  for (const [field, schemas] of Object.entries({ inboxSchemas, outputSchemas })) {
    if (schemas && ('~standard' in schemas || typeof schemas.type === 'string')) {
      throw new Error(`${field} holds a schema for each message type, as in { message: schema }.`)
    }
    for (const [type, schema] of Object.entries(schemas ?? {}))
      checkSchema(`${field}.${type}`, schema)
  }

  checkRules(definition)
  if (retry) checkRetryPolicy(retry, 'retry')
  if (definition.limit !== undefined && typeof definition.limit !== 'function')
    parseLimit(definition.limit, 'its limit')
  if (definition.retain !== undefined) parseDuration(definition.retain, 'retain')
  for (const [field, value] of Object.entries({ concurrency, version: definition.version })) {
    if (value === undefined || (Number.isInteger(value) && value >= 1)) continue
    throw new Error(`${field} is ${quote(value)}. Give a whole number, 1 or more.`)
  }
  if (typeof (definition.strictReplay ?? false) !== 'boolean')
    throw new Error(`strictReplay is ${quote(definition.strictReplay)}. Give true or false.`)
  if (definition.previous !== undefined) checkPrevious(name, definition)
}

function checkPrevious(name: string, { previous, version = 1 }: Definition): void {
  const form = 'Write previous: { 1: { handler, state } }.'
  if (!isObject(previous)) throw new Error(`previous is ${quote(previous)}. ${form}`)
  for (const [key, old] of Object.entries(previous)) {
    if (!/^[1-9]\d*$/.test(key)) throw new Error(`previous has the key ${quote(key)}. ${form}`)
    if (Number(key) >= version)
      throw new Error(
        `previous has version ${key}, and the definition is at ${version}. Raise version.`,
      )
    try {
      const unknown = isObject(old) && unknownKey(old, [...previousFields])
      if (unknown) throw new Error(unknown)
      check(name, old)
    } catch (error) {
      throw new Error(`in previous[${key}], ${messageOf(error)}`, { cause: error })
    }
  }
}

/** A collection's definition with its defaults filled in. */
export interface ResolvedCollection {
  name: string
  type: string
  primaryKey: string
  schema?: Schema
}

export function resolveCollection(
  name: string,
  definition: CollectionDefinition,
): ResolvedCollection {
  const { type = defaultEventType(name), primaryKey = 'key', schema } = definition
  return { name, type, primaryKey, schema }
}

export function checkCollections(state: StateDefinition): void {
  const types = new Map<string, string>()
  for (const [name, collection] of Object.entries(state)) {
    const unknown =
      !isObject(collection) || '~standard' in collection || 'properties' in collection
        ? 'unknown form. Write {} or { schema }.'
        : unknownKey(collection, ['schema', 'type', 'primaryKey'])
    if (unknown) throw new Error(`the collection "${name}" has an ${unknown}`)
    checkSchema(`the schema of "${name}"`, collection.schema)

    const { type } = resolveCollection(name, collection)
    const other = types.get(type)
    if (other) throw new Error(`"${other}" and "${name}" have the same event type. Change one.`)
    if (builtIns.has(type)) throw new Error(`the event type "${type}" is built in. Change it.`)
    types.set(type, name)
  }
}

/** Built-in collections that came after the first release. An app's state may hide them. */
const freeNames: string[] = ['runtimeWarnings', 'rewinds'] satisfies TimelineName[]

function checkReservedNames(state: StateDefinition): void {
  const isTaken = (name: string) => Object.hasOwn(timelineTypes, name) && !freeNames.includes(name)
  const name = Object.keys(state).find(isTaken)
  if (name) throw new Error(`"${name}" is a built-in collection. Give yours another name.`)
}

function checkSchema(what: string, schema: unknown): void {
  const isStandard = typeof schema === 'function' && '~standard' in schema
  if (schema !== undefined && !isObject(schema) && !isStandard) {
    throw new Error(`${what} is not a schema. Give TypeBox, JSON Schema or a Standard Schema.`)
  }
}
