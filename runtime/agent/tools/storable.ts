/** Converts any value from a tool to JSON. The tool has run by then, so nothing here may throw. */
import { messageOf } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { hasToJson, toJson } from '../../../protocol/values.js'
import { head } from '../../../support/head.js'
import type { Json } from '../../../support/json.js'

/**
 * Like `toJson`, but a value that it would refuse is converted, or replaced by a remark in brackets,
 * which makes `whole` false. `get` may throw. The copy may still exceed the size limit.
 */
export function toStorable(
  get: () => unknown,
  { jsonDepth, valueBytes }: Pick<Limits, 'jsonDepth' | 'valueBytes'>,
): { json: Json | undefined; whole: boolean } {
  const enclosing: unknown[] = []
  let whole = true
  // Shared references can make the JSON exponentially large, so the copy has a size budget.
  let room = valueBytes

  function leaveOut(remark: string): string {
    whole = false
    room -= remark.length
    return `[${remark}]`
  }

  function read(getItem: () => unknown): Json | undefined {
    room -= 1
    try {
      const given = getItem()
      if (enclosing.includes(given)) return leaveOut('circular')
      return copy(given, hasToJson(given) ? given.toJSON() : given)
    } catch (error) {
      return leaveOut(`unreadable: ${messageOf(error)}`)
    }
  }

  function copy(given: unknown, item: unknown): Json | undefined {
    if (typeof item === 'string') {
      const text = head(item, room + 2)
      room -= text.length
      return text === item ? text : text + leaveOut('cut off')
    }
    if (typeof item === 'boolean' || item === null) return item
    if (typeof item === 'number') return Number.isFinite(item) ? item + 0 : String(item)
    if (typeof item === 'bigint') return String(item)
    if (typeof item !== 'object') return undefined
    if (enclosing.length >= jsonDepth) return leaveOut('nested too deeply')

    enclosing.push(given)
    try {
      return copyObject(asPlain(item))
    } finally {
      enclosing.pop()
    }
  }

  function copyObject(item: object): Json {
    if (Array.isArray(item)) {
      const list: Json[] = []
      while (list.length < item.length && room >= 0)
        list.push(read(() => item[list.length]) ?? null)
      return list.length < item.length ? [...list, leaveOut('cut off')] : list
    }

    const kind = Object.prototype.toString.call(item).slice(8, -1)
    if (ArrayBuffer.isView(item)) return leaveOut(`${kind} of ${item.byteLength} bytes`)
    const keys = Object.keys(item)
    if (kind === 'Promise' || (kind !== 'Object' && keys.length === 0)) return leaveOut(kind)

    const entries: [string, Json][] = []
    for (const key of keys) {
      const value = room < 0 ? leaveOut('cut off') : read(() => Reflect.get(item, key))
      if (value === undefined) continue
      entries.push([key, value])
      whole &&= room >= 0
      if (room < 0) break
      room -= key.length
    }
    return Object.fromEntries(entries)
  }

  const json = read(get)
  return { json, whole }
}

function asPlain(item: object): object {
  if (item instanceof Set) return [...(item as Set<unknown>)]
  if (item instanceof Error) return { name: item.name, message: item.message }
  if (!(item instanceof Map)) return item
  const entries = [...(item as Map<unknown, unknown>)]
  const named = entries.filter((entry): entry is [string, unknown] => typeof entry[0] === 'string')
  return named.length === entries.length ? Object.fromEntries(named) : entries
}

export function isWithinLimits(value: unknown, limits: Limits): boolean {
  try {
    toJson(value, 'The value', limits)
    return true
  } catch {
    return false
  }
}

/** A text of this length always fits in a stored value, though a character may take six bytes. */
export const maxTextLength = ({ valueBytes }: Limits): number => valueBytes / 8

/** For a field of a timeline row. One that is too large becomes a remark. */
export function toField(get: () => unknown, limits: Limits): Json | undefined {
  // The field is nested one level deep in a result.
  const { json } = toStorable(get, { ...limits, jsonDepth: limits.jsonDepth - 1 })
  return isWithinLimits(json, limits) ? json : TOO_LARGE
}

export const TOO_LARGE = '[too large to store]'
