/**
 * A provider refuses a whole request for one schema that it dislikes, so the usual causes are
 * mended here. The server checks the arguments in the end, so what is loosened is not lost.
 */
import { isObject, toJson, type JsonObject } from '../../protocol/json.js'
import { defaultLimits } from '../../protocol/limits.js'

/** One schema that is larger, or deeper, would cost every run too much or fail it. */
const schemaLimits = { ...defaultLimits, valueBytes: 256 * 1024, jsonDepth: 64 }

/** What Anthropic takes as the name of a parameter. */
const PARAMETER_NAME = /^[\w.-]{1,64}$/

/** Gives nothing if the schema is beyond mending. */
export function toParameters(given: unknown): JsonObject | undefined {
  let schema: unknown
  try {
    schema = JSON.parse(JSON.stringify(toJson(given ?? {}, 'The schema', schemaLimits), portable))
  } catch {
    return undefined
  }
  if (!isObject(schema) || (schema.type ?? 'object') !== 'object') return undefined

  // None of these may stand at the top.
  const { oneOf, anyOf, allOf, enum: _values, not: _not, ...rest } = schema
  const branches = [oneOf, anyOf, allOf].flat().flatMap(propertiesOf)
  const all = [...new Map([...merged(branches), ...propertiesOf(rest)])]
  const odd = all.filter(([name]) => !PARAMETER_NAME.test(name))
  const properties = Object.fromEntries(all.filter((each) => !odd.includes(each)))

  // The model can still pass one with an odd name, such as `$filter`, if it is told of it in words.
  const inWords = odd.length > 0 && {
    description: `It also takes these properties: ${JSON.stringify(Object.fromEntries(odd))}`,
    additionalProperties: true,
  }
  return { ...rest, ...inWords, type: 'object', properties } as JsonObject
}

function propertiesOf(schema: unknown): [string, unknown][] {
  return isObject(schema) && isObject(schema.properties) ? Object.entries(schema.properties) : []
}

/** A property that branches describe differently, as they do the one that tells them apart, may fit any. */
function merged(properties: [string, unknown][]): [string, unknown][] {
  const byName = new Map<string, Map<string, unknown>>()
  for (const [name, schema] of properties) {
    byName.set(
      name,
      (byName.get(name) ?? new Map<string, unknown>()).set(JSON.stringify(schema), schema),
    )
  }
  return [...byName].map(([name, forms]) => {
    const anyOf = [...forms.values()]
    return [name, anyOf.length > 1 ? { anyOf } : anyOf[0]]
  })
}

function portable(key: string, value: unknown): unknown {
  if (isObject(value) && value.type === 'array') return { items: {}, ...value }
  // An old draft wrote it so, in the property itself.
  if (key === 'required' && (typeof value === 'boolean' || value === null)) return undefined
  if (typeof value !== 'string') return value
  return key === 'pattern' && !compiles(value) ? undefined : value.toWellFormed()
}

/** A pattern in another language's dialect would fail every call. */
function compiles(pattern: string): boolean {
  try {
    return Boolean(new RegExp(pattern, 'u'))
  } catch {
    return false
  }
}
