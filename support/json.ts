import { WakelogError } from '../protocol/errors.js'
import { overLimit, type Limits } from '../protocol/limits.js'

/** A value that JSON can hold. */
export type Json = null | boolean | number | string | Json[] | JsonObject

/** A JSON object. */
export interface JsonObject {
  [key: string]: Json | undefined
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** The fields of a value that may be anything. What is no object has none. */
export function recordOf(value: unknown): Record<string, unknown> {
  return isObject(value) ? value : {}
}

/**
 * Copies a value as it will come back from the store, so that a handler sees the same thing before
 * and after a restart. What JSON would silently destroy is refused.
 */
export function toJson(
  value: unknown,
  what: string,
  limits: Limits,
  limit: 'messageBytes' | 'valueBytes' = 'valueBytes',
): Json | undefined {
  const path: (string | number)[] = []

  function refuse(found: string): never {
    const place = path.length > 0 ? ` at ${path.join('.')}` : ''
    const message = `${what} holds ${found}${place}, which JSON cannot store. Convert it first.`
    throw new WakelogError('INVALID_VALUE', message)
  }

  function inside(key: string | number, item: unknown): Json | undefined {
    path.push(key)
    const copied = copy(item)
    path.pop()
    return copied
  }

  function copy(given: unknown): Json | undefined {
    const item = hasToJson(given) ? given.toJSON() : given
    if (typeof item === 'string' || typeof item === 'boolean' || item === null) return item
    if (typeof item === 'number') return Number.isFinite(item) ? item + 0 : refuse(String(item))
    if (typeof item === 'bigint') refuse('a BigInt')
    if (typeof item !== 'object') return undefined

    if (path.length >= limits.jsonDepth) {
      throw overLimit(`${what} is nested too deeply, or contains itself`, 'jsonDepth', limits)
    }
    if (Array.isArray(item)) return Array.from(item, (each, index) => inside(index, each) ?? null)

    const kind = Object.prototype.toString.call(item).slice(8, -1)
    if (kind !== 'Object' && (opaque.test(kind) || Object.keys(item).length === 0)) {
      refuse(`a value of type ${kind}`)
    }
    const object: JsonObject = {}
    for (const [key, each] of Object.entries(item)) {
      const copied = inside(key, each)
      if (copied !== undefined) setOwn(object, key, copied)
    }
    return object
  }

  const json = copy(value)
  const size = sizeOf(json)
  // The estimate is never eight times too high, and an exact count would take two more copies.
  if (size > 8 * limits[limit]) throw overLimit(`${what} has about ${size} bytes`, limit, limits)
  // One character takes at most six bytes as JSON, so most values need no exact count.
  if (size * 6 > limits[limit]) {
    const bytes = new TextEncoder().encode(JSON.stringify(json)).length
    if (bytes > limits[limit]) throw overLimit(`${what} has ${bytes} bytes`, limit, limits)
  }
  return json
}

const opaque = /^(Map|Set|Promise|Error|.*Array)$/

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return isObject(value) && typeof value.toJSON === 'function'
}

/** Plain assignment of `__proto__` would change the prototype and lose the value. */
function setOwn(object: object, key: string, value: unknown): void {
  if (key !== '__proto__') Reflect.set(object, key, value)
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true })
}

/** A deep copy of a value that is already JSON. Several times faster than `structuredClone`. */
export function clone<Value>(value: Value): Value {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(clone) as Value
  const copy = {}
  for (const [key, item] of Object.entries(value)) setOwn(copy, key, clone(item))
  return copy as Value
}

/** About how long a value is as JSON, without serialising it. */
export function sizeOf(value: unknown): number {
  if (typeof value === 'string') return value.length + 2
  if (typeof value !== 'object' || value === null) return 8

  let size = 2
  if (Array.isArray(value)) for (const item of value) size += sizeOf(item) + 1
  else for (const key in value) size += key.length + 4 + sizeOf(Reflect.get(value, key))
  return size
}

/** Whether two JSON values are equal, whatever the order of their keys. */
export function sameJson(left: unknown, right: unknown): boolean {
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, at) => sameJson(item, right[at]))
  }
  if (!isObject(left) || !isObject(right)) return left === right
  const keys = Object.keys(left)
  return (
    keys.length === Object.keys(right).length &&
    keys.every((key) => Object.hasOwn(right, key) && sameJson(left[key], right[key]))
  )
}

/** A payload or a reply as text: a string or a lone `text` field as it is, anything else as JSON. */
export function textOf(value: unknown): string {
  if (typeof value === 'string') return value
  if (isObject(value) && typeof value.text === 'string' && Object.keys(value).length === 1) {
    return value.text
  }
  return value === undefined || value === null ? '' : JSON.stringify(value)
}
