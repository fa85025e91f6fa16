/**
 * Repairs the faults peculiar to MCP servers' schemas, since a model provider rejects a whole
 * request for one bad schema. Loosening a schema is safe, because the server validates the
 * arguments itself.
 */
import { isObject, recordOf, type JsonObject } from '../../../../support/json.js'
import { toJson } from '../../../../protocol/values.js'
import { defaultLimits } from '../../../../protocol/limits.js'
import { asParameters, schemaForModel } from '../../../agent/tools/schemas/model-schema.js'

/** One schema that is larger, or deeper, would cost every run too much or fail it. */
const schemaLimits = { ...defaultLimits, valueBytes: 256 * 1024, jsonDepth: 64 }

/** What Anthropic takes as the name of a parameter. */
const PARAMETER_NAME = /^[\w.-]{1,64}$/

/** A server's input schema as tool parameters, or undefined if it cannot be repaired. */
export function toParameters(given: unknown): JsonObject | undefined {
  const schema = asObject(given)
  if (!schema) return undefined

  const all = Object.entries(schema.properties as JsonObject)
  const odd = all.filter(([name]) => !PARAMETER_NAME.test(name))
  const properties = Object.fromEntries(all.filter((each) => !odd.includes(each)))

  // The model can still pass one with an odd name, such as `$filter`, if it is told of it in words.
  const inWords = odd.length > 0 && {
    description: `It also takes these properties: ${JSON.stringify(Object.fromEntries(odd))}`,
    additionalProperties: true,
  }
  return { ...schema, ...inWords, properties }
}

/** Flattens the schema now, since an invalid name may be inside a union or behind a `$ref`. */
function asObject(given: unknown): JsonObject | undefined {
  try {
    const schema = toPortableSchema(toJson(given ?? {}, 'The schema', schemaLimits))
    if (!isObject(schema)) return undefined
    // Called only to see whether it throws, which would fail every run that is offered the tool.
    schemaForModel(schema)
    const flat = asParameters(schema as JsonObject)
    if (!flat) return undefined

    const { description: _choices, required, ...rest } = flat
    const { description } = schema
    return {
      ...rest,
      properties: recordOf(rest.properties) as JsonObject,
      ...(typeof description === 'string' && { description }),
      ...(Array.isArray(required) && required.length > 0 && { required }),
    }
  } catch {
    return undefined
  }
}

/** Leaves out of a schema what our validator would throw on, whatever the value. */
export function toPortableSchema(schema: unknown): unknown {
  return JSON.parse(JSON.stringify(schema, portable))
}

function portable(key: string, value: unknown): unknown {
  // JSON Schema draft 3 wrote `required: true` in the property itself.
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
