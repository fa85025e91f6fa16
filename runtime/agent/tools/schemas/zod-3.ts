/**
 * Converts a zod 3 schema to JSON Schema. Zod 3 cannot do this itself, and the package that did is no
 * longer maintained. What is not converted, such as a refinement, is still checked by zod.
 */
import { mapValues, recordOf } from '../../../../support/json.js'
import type { SchemaNode } from './json-schema.js'
import { jsonFormOf, NATIVE } from './native-types.js'

export interface Zod3 {
  _def: Definition
  isOptional(): boolean
  safeParseAsync(
    value: unknown,
  ): Promise<{ data?: unknown; error?: { issues: { message: string }[] } }>
}

type Inner = 'innerType' | 'schema' | 'type' | 'in' | 'left' | 'right' | 'keyType' | 'valueType'
type Length = 'minLength' | 'maxLength' | 'exactLength'

/** The fields of all kinds of definition. `typeName` says which are there. */
interface Definition extends Record<Inner, Zod3>, Record<Length, { value: number } | null> {
  typeName: string
  description?: string
  checks: { kind: string; value?: unknown; inclusive?: boolean; regex?: RegExp }[]
  effect: { type: string }
  value: unknown
  values: unknown[] | Record<string, unknown>
  options: Zod3[]
  items: Zod3[]
  rest: Zod3 | null
  catchall: Zod3
  unknownKeys: string
  shape(): Record<string, Zod3>
  getter(): Zod3
  defaultValue(): unknown
}

export function isZod3(schema: object): schema is Zod3 {
  return '_def' in schema && typeof recordOf(schema._def).typeName === 'string'
}

/** A lazy schema may build a new schema each time, so that its recursion is never detected. */
const MAX_NESTED_LAZY = 8

export function describeZod3(root: Zod3): SchemaNode {
  const enclosing: Definition[] = []
  const recursive = new Map<Definition, string>()
  const $defs: SchemaNode = {}

  function describe({ _def: def }: Zod3): SchemaNode {
    if (enclosing.includes(def)) {
      if (!recursive.has(def)) recursive.set(def, `schema${recursive.size}`)
      return { $ref: `#/$defs/${recursive.get(def)}` }
    }
    const lazy = enclosing.filter(({ typeName }) => typeName === 'ZodLazy')
    if (lazy.length > MAX_NESTED_LAZY) return {}

    enclosing.push(def)
    const node = describeKind(def, describe)
    enclosing.pop()
    if (def.description) node.description = def.description
    const name = recursive.get(def)
    if (name) $defs[name] = { ...node }
    return node
  }

  const described = describe(root)
  return recursive.size > 0 ? { ...described, $defs } : described
}

function describeKind(def: Definition, describe: (schema: Zod3) => SchemaNode): SchemaNode {
  switch (def.typeName.replace(/^Zod/, '')) {
    case 'String':
      return Object.assign({ type: 'string' }, ...def.checks.map(stringCheck)) as SchemaNode
    case 'Number':
      return Object.assign({ type: 'number' }, ...def.checks.map(numberCheck)) as SchemaNode
    case 'Boolean':
      return { type: 'boolean' }
    case 'Null':
      return { type: 'null' }
    case 'Never':
    case 'Undefined':
      return { not: {} }
    case 'Date':
      return jsonFormOf('date')
    case 'BigInt':
      return jsonFormOf('bigint')
    case 'Set':
      return jsonFormOf('set', { value: describe(def.valueType) })
    case 'Map':
      return jsonFormOf('map', { key: describe(def.keyType), value: describe(def.valueType) })
    case 'Literal':
      return oneOfValues([def.value])
    case 'Enum':
    case 'NativeEnum': {
      // A numeric enum of TypeScript also maps each number back to its name.
      const byName = recordOf(def.values)
      const isName = (value: unknown) => typeof byName[String(value)] === 'number'
      return oneOfValues(Object.values(def.values).filter((value) => !isName(value)))
    }
    case 'Array':
      return {
        type: 'array',
        items: describe(def.type),
        minItems: (def.exactLength ?? def.minLength)?.value,
        maxItems: (def.exactLength ?? def.maxLength)?.value,
      }
    case 'Tuple':
      return {
        type: 'array',
        prefixItems: def.items.map(describe),
        items: def.rest ? describe(def.rest) : false,
        minItems: def.items.length,
      }
    case 'Object': {
      const shape = def.shape()
      const closed = def.unknownKeys === 'strict' ? false : undefined
      return {
        type: 'object',
        properties: mapValues(shape, describe),
        required: Object.entries(shape).flatMap(([key, each]) => (isOptional(each) ? [] : key)),
        additionalProperties:
          def.catchall._def.typeName === 'ZodNever' ? closed : describe(def.catchall),
      }
    }
    case 'Record':
      return {
        type: 'object',
        propertyNames: describe(def.keyType),
        additionalProperties: describe(def.valueType),
      }
    case 'Union':
    case 'DiscriminatedUnion':
      return { anyOf: def.options.map(describe) }
    case 'Intersection':
      return { allOf: [describe(def.left), describe(def.right)] }
    case 'Nullable':
      return { anyOf: [describe(def.innerType), { type: 'null' }] }
    case 'Default':
      return { ...describe(def.innerType), default: def.defaultValue() }
    case 'Optional':
    case 'Catch':
    case 'Readonly':
      return describe(def.innerType)
    case 'Branded':
      return describe(def.type)
    case 'Pipeline':
      return describe(def.in)
    case 'Lazy':
      return describe(def.getter())
    case 'Effects':
      // A preprocess gets the raw JSON, so no native value is revived for it.
      return {
        ...describe(def.schema),
        ...(def.effect.type === 'preprocess' && { [NATIVE]: undefined }),
      }
    default:
      return {}
  }
}

/** Zod tests this by parsing `undefined`, on which a user's refinement may throw. */
function isOptional(schema: Zod3): boolean {
  try {
    return schema.isOptional()
  } catch {
    return ['ZodOptional', 'ZodDefault'].includes(schema._def.typeName)
  }
}

function oneOfValues(values: unknown[]): SchemaNode {
  const types = new Set(values.map((value) => (value === null ? 'null' : typeof value)))
  if (types.has('undefined')) return { not: {} }
  if (types.has('bigint')) return { ...jsonFormOf('bigint'), enum: values }
  return { type: types.size === 1 ? [...types][0] : undefined, enum: values }
}

const FORMATS: Record<string, string> = {
  email: 'email',
  url: 'uri',
  uuid: 'uuid',
  datetime: 'date-time',
  date: 'date',
  duration: 'duration',
}

type Check = Definition['checks'][number]

function stringCheck({ kind, value, regex }: Check): SchemaNode {
  if (kind === 'min') return { minLength: value }
  if (kind === 'max') return { maxLength: value }
  if (kind === 'length') return { minLength: value, maxLength: value }
  if (regex) return { pattern: regex.source }
  return kind in FORMATS ? { format: FORMATS[kind] } : {}
}

function numberCheck({ kind, value, inclusive }: Check): SchemaNode {
  if (kind === 'int') return { type: 'integer' }
  if (!Number.isFinite(value)) return {}
  if (kind === 'min') return inclusive ? { minimum: value } : { exclusiveMinimum: value }
  if (kind === 'max') return inclusive ? { maximum: value } : { exclusiveMaximum: value }
  return kind === 'multipleOf' ? { multipleOf: value } : {}
}
