/** Types that a schema can ask for and JSON lacks. A model writes each in a JSON form. */
import type { SchemaNode } from './json-schema.js'

/** The keyword that marks such a form. No provider is shown it. */
export const NATIVE = 'x-wakelog-native'

export type NativeType = 'date' | 'bigint' | 'set' | 'map'

export function isNativeType(name: unknown): name is NativeType {
  return name === 'date' || name === 'bigint' || name === 'set' || name === 'map'
}

/** The schema of the JSON form. `inner` has the schemas of a set's items or a map's entries. */
export function jsonFormOf(
  type: NativeType,
  { key = {}, value = {} }: { key?: SchemaNode; value?: SchemaNode } = {},
): SchemaNode {
  const entry = { type: 'array', prefixItems: [key, value], minItems: 2, maxItems: 2 }
  const forms = {
    date: { type: 'string', format: 'date-time' },
    // As a JSON number, a large one would lose digits.
    bigint: { type: 'string', pattern: '^-?[0-9]+$' },
    set: { type: 'array', items: value },
    map: { type: 'array', items: entry },
  }
  return { ...forms[type], [NATIVE]: type }
}

/** The value that a JSON form stands for, or undefined if it is malformed. */
export function fromJsonForm(type: NativeType, json: unknown): unknown {
  if (type === 'date') return typeof json === 'string' ? parseDate(json) : undefined
  if (type === 'bigint') {
    const isWhole = typeof json === 'string' ? /^-?\d+$/.test(json) : Number.isSafeInteger(json)
    return isWhole ? BigInt(json as string | number) : undefined
  }
  if (!Array.isArray(json)) return undefined
  if (type === 'set') return new Set(json)
  return json.every(isPair) ? new Map(json) : undefined
}

function isPair(entry: unknown): entry is [unknown, unknown] {
  return Array.isArray(entry) && entry.length === 2
}

/** A time must have an offset, or it would depend on the server's time zone. */
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/i

function parseDate(text: string): Date | undefined {
  const day = ISO_DATE.exec(text)?.[1]
  // JavaScript would take 30 February for a day in March.
  if (!day || (new Date(day).toJSON() as string | null)?.slice(0, 10) !== day) return undefined
  const date = new Date(text)
  return Number.isNaN(date.getTime()) ? undefined : date
}
