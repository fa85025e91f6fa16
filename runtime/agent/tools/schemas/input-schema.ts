/** Converts a schema of any library to the JSON Schema of its input. */
import type { StandardJSONSchemaV1 } from '@standard-schema/spec'
import { messageOf, quote, WakelogError } from '../../../../protocol/errors.js'
import { isStandard, type Schema } from '../../../../protocol/schema.js'
import { recordOf } from '../../../../support/json.js'
import { mapSchema, type SchemaNode } from './json-schema.js'
import { isNativeType, jsonFormOf, NATIVE } from './native-types.js'
import { describeZod3, isZod3 } from './zod-3.js'

/**
 * A date, bigint, set or map becomes its JSON form, marked with `NATIVE`. The error for a schema that
 * cannot be converted is a sentence without its subject, which the caller adds.
 */
export function inputSchema(schema: Schema): SchemaNode {
  try {
    if (Object(schema) !== schema) throw new Error(NO_SCHEMA)
    if (isZod3(schema)) return asJson(describeZod3(schema))
    if (!isStandard(schema)) return mapSchema(asJson(schema), fromTypeBox)

    const { vendor, jsonSchema } = schema['~standard']
    if (jsonSchema) return asJson(convert(jsonSchema, vendor, []))
    const usual = `Wrap it in the Standard JSON Schema adapter of ${quote(vendor)}, or give JSON Schema.`
    throw new Error(ADAPTERS[vendor] ?? usual)
  } catch (error) {
    throw new WakelogError('ERR_CONFIG', `cannot be shown to a model. ${messageOf(error)}`)
  }
}

const NO_SCHEMA = 'Give JSON Schema, TypeBox, or a Standard Schema such as that of zod.'

const ADAPTERS: Record<string, string> = {
  valibot: 'Wrap it in toStandardJsonSchema() from "@valibot/to-json-schema".',
  zod: 'Zod 4 gives JSON Schema from version 4.2. With "zod/mini", wrap it in z.toJSONSchema().',
}

function asJson(schema: object): SchemaNode {
  const text: unknown = JSON.stringify(schema, (_, value: unknown) => {
    if (value instanceof Set || value instanceof Map) return [...value] as unknown[]
    return typeof value === 'bigint' ? String(value) : value
  })
  if (typeof text === 'string' && text.startsWith('{')) return JSON.parse(text) as SchemaNode
  throw new Error(NO_SCHEMA)
}

interface Zod4 {
  _zod: { def: { type: string; in?: Zod4; keyType?: Zod4; valueType?: Zod4 } }
  '~standard': Partial<StandardJSONSchemaV1.Props>
}

/** Each library has its own hook for what JSON Schema lacks. `enclosing` has the sets and maps. */
function convert(
  converter: StandardJSONSchemaV1.Converter,
  vendor: string,
  enclosing: Zod4[],
): SchemaNode {
  const options: Record<string, Record<string, unknown>> = {
    zod: {
      unrepresentable: 'any',
      override: (given: { zodSchema: Zod4; jsonSchema: SchemaNode }) =>
        Object.assign(given.jsonSchema, fromZod(given.zodSchema, enclosing)),
    },
    valibot: {
      errorMode: 'ignore',
      overrideSchema: ({ valibotSchema: { type } }: { valibotSchema: { type: string } }) =>
        isNativeType(type) ? jsonFormOf(type) : undefined,
    },
    arktype: { fallback: fromArkType },
  }
  return converter.input({ target: 'draft-2020-12', libraryOptions: options[vendor] })
}

function fromZod(schema: Zod4, enclosing: Zod4[]): SchemaNode {
  const { type, in: first, keyType, valueType } = schema._zod.def
  // A preprocess gets the raw JSON, so no native value is revived for it.
  if (first?._zod.def.type === 'transform') return { [NATIVE]: undefined }
  if (!isNativeType(type)) return {}

  // Zod does not convert the items of a set or map. A $ref in them would resolve to the wrong root.
  function inside(inner?: Zod4): SchemaNode | undefined {
    const converter = inner?.['~standard'].jsonSchema
    if (!converter || enclosing.includes(schema)) return undefined
    const { $schema: _dialect, ...node } = asJson(convert(converter, 'zod', [...enclosing, schema]))
    return JSON.stringify(node).includes('"$ref"') ? undefined : node
  }
  return jsonFormOf(type, { key: inside(keyType), value: inside(valueType) })
}

function fromArkType({ code, domain, proto, base }: SchemaNode): SchemaNode {
  const name = typeof proto === 'function' ? proto.name.toLowerCase() : (domain ?? code)
  return { ...recordOf(base), ...(isNativeType(name) && jsonFormOf(name)) }
}

/** TypeBox writes JavaScript's own types as if JSON Schema had them. */
function fromTypeBox(node: SchemaNode): SchemaNode {
  if (node.type === 'undefined') return { not: {} }
  if (node.type !== 'Date' && node.type !== 'bigint') return node

  const bound = Object.keys(node).find((key) => /minimum|maximum|multipleOf/i.test(key))
  if (bound) throw new Error(`Its ${bound} on a ${node.type} cannot be checked. Do so in code.`)
  return { ...node, ...jsonFormOf(node.type === 'Date' ? 'date' : 'bigint') }
}
