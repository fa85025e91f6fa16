/** Coerces a value to the shape of its schema. Validation is done elsewhere. */
import { defaultLimits } from '../../../../protocol/limits.js'
import { toJson } from '../../../../protocol/values.js'
import { isObject, mapValues, recordOf, sameJson } from '../../../../support/json.js'
import { itemsOf, listOf, resolveRef, type SchemaNode } from './json-schema.js'
import { fromJsonForm, isNativeType, NATIVE } from './native-types.js'

/** Parses each string that holds JSON of the expected type, where the schema allows no string. */
export function parseQuoted(value: unknown, schema: SchemaNode): unknown {
  return new Reader(schema, 'parse').read(value, schema).value
}

/** Replaces each JSON form by its date, bigint, set or map. */
export function reviveNatives(value: unknown, schema: SchemaNode): Reading & { badDate: boolean } {
  const reader = new Reader(schema, 'revive')
  return { ...reader.read(value, schema), badDate: reader.badDate }
}

interface Reading {
  /** The original value, by identity, if nothing in it has changed. */
  value: unknown
  /** It has the right types, constants and keys. Bounds and patterns are not looked at. */
  fits: boolean
}

class Reader {
  badDate = false
  /** Memoised, or nested unions would take time exponential in the depth of the value. */
  readonly #readings = new Map<SchemaNode, Map<unknown, Reading>>()
  readonly #parsed = new Map<string, unknown>()
  readonly #targets = new Map<unknown, SchemaNode | undefined>()

  constructor(
    private readonly root: SchemaNode,
    private readonly mode: 'parse' | 'revive',
  ) {}

  read(value: unknown, node: unknown): Reading {
    if (!isObject(node)) return { value, fits: node !== false }
    const known = this.#readings.get(node) ?? new Map<unknown, Reading>()
    this.#readings.set(node, known)

    let reading = known.get(value)
    if (!reading) {
      // A provisional entry ends the recursion if a $ref leads back to this node with this value.
      known.set(value, { value, fits: false })
      known.set(value, (reading = this.#readAllParts(value, node)))
    }
    return reading
  }

  #readAllParts(given: unknown, node: SchemaNode): Reading {
    if (!this.#targets.has(node.$ref)) this.#targets.set(node.$ref, resolveRef(node, this.root))
    let { value, fits } = this.#readOwn(given, node)
    const take = (reading: Reading) => {
      value = reading.value
      fits &&= reading.fits
    }
    for (const part of [this.#targets.get(node.$ref), ...listOf(node.allOf)]) {
      take(this.read(value, part))
    }
    for (const union of [node.anyOf, node.oneOf]) {
      if (Array.isArray(union)) take(this.#readUnion(value, union))
    }
    return { value, fits: fits && !sameJson(node.not, {}) }
  }

  /** A value changes only if no branch takes it as it is, and those that take it changed agree. */
  #readUnion(value: unknown, branches: unknown[]): Reading {
    const fitting = branches.map((branch) => this.read(value, branch)).filter(({ fits }) => fits)
    if (fitting.some((reading) => reading.value === value)) return { value, fits: true }
    const [first] = fitting
    const agree =
      this.mode === 'revive' || fitting.every((each) => sameJson(each.value, first?.value))
    return first && agree ? first : { value, fits: false }
  }

  #readOwn(given: unknown, node: SchemaNode): Reading {
    let value = given
    if (!hasType(value, node)) {
      if (this.mode === 'parse' && typeof value === 'string') value = this.#parse(value)
      if (value === undefined || !hasType(value, node)) return { value: given, fits: false }
    }
    const reading = this.#readInside(value, node)
    const type = node[NATIVE]
    if (!isNativeType(type)) return reading

    const native = fromJsonForm(type, reading.value)
    this.badDate ||= type === 'date' && native === undefined
    if (native === undefined) return { value: given, fits: false }
    return this.mode === 'revive' ? { ...reading, value: native } : reading
  }

  #readInside(value: unknown, node: SchemaNode): Reading {
    let [fits, changed] = [true, false]
    const readPart = (part: unknown, schema: unknown) => {
      const reading = this.read(part, schema)
      fits &&= reading.fits
      changed ||= reading.value !== part
      return reading.value
    }

    let copy: unknown
    if (Array.isArray(value)) {
      const { first, rest } = itemsOf(node)
      copy = value.map((item, index) => readPart(item, first[index] ?? rest))
    } else if (isObject(value)) {
      fits = listOf(node.required).every((key) => Object.hasOwn(value, String(key)))
      copy = mapValues(value, (part, key) => readPart(part, propertyOf(node, key)))
    }
    return { value: changed ? copy : value, fits }
  }

  #parse(text: string): unknown {
    if (!this.#parsed.has(text)) this.#parsed.set(text, parseExactly(text))
    return this.#parsed.get(text)
  }
}

function hasType(value: unknown, node: SchemaNode): boolean {
  if (node[NATIVE] === 'bigint' && typeof value === 'number') return true
  const allowed = 'const' in node ? [node.const] : node.enum
  if (Array.isArray(allowed)) return allowed.some((each) => sameJson(each, value))
  if (node.type === undefined || (value === null && node.nullable === true)) return true

  const type = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value
  const types = [node.type].flat()
  return types.includes(type) || (Number.isInteger(value) && types.includes('integer'))
}

function propertyOf(node: SchemaNode, key: string): unknown {
  const properties = recordOf(node.properties)
  if (Object.hasOwn(properties, key)) return properties[key]
  const byPattern = Object.entries(recordOf(node.patternProperties))
  return (
    byPattern.find(([pattern]) => new RegExp(pattern).test(key))?.[1] ?? node.additionalProperties
  )
}

/** Returns undefined for invalid JSON, for a JSON string, and for a number that would lose digits. */
function parseExactly(text: string): unknown {
  let value: unknown
  try {
    value = toJson(JSON.parse(text), 'The text', defaultLimits)
  } catch {
    return undefined
  }
  if (typeof value === 'string') return undefined
  const digitsOf = (number: string) => /[1-9](\d*[1-9])?/.exec(number.replace(/e.*|\D/gi, ''))?.[0]
  return typeof value !== 'number' || digitsOf(text) === digitsOf(String(value)) ? value : undefined
}
