/** Walking a JSON Schema. It may come from anywhere, so no keyword is trusted to be well formed. */
import { isObject, mapValues } from '../../../../support/json.js'

/** A JSON Schema, or a part of one. */
export type SchemaNode = Record<string, unknown>

const HOLD_NAMED_SCHEMAS = new Set([
  'properties',
  'patternProperties',
  'dependentSchemas',
  'dependencies',
  '$defs',
  'definitions',
])

const HOLD_SCHEMAS = new Set([
  ...['items', 'prefixItems', 'additionalItems', 'unevaluatedItems', 'contains'],
  ...['additionalProperties', 'unevaluatedProperties', 'propertyNames'],
  ...['anyOf', 'oneOf', 'allOf', 'not', 'if', 'then', 'else'],
])

/** Changes each schema in a schema, innermost first. Data, such as a `default`, is left alone. */
export function mapSchema(node: SchemaNode, change: (node: SchemaNode) => SchemaNode): SchemaNode {
  const inside = (held: unknown): unknown => {
    if (Array.isArray(held)) return held.map(inside)
    return isObject(held) ? mapSchema(held, change) : held
  }
  return change(
    mapValues(node, (held, keyword) => {
      if (HOLD_NAMED_SCHEMAS.has(keyword) && isObject(held)) return mapValues(held, inside)
      return HOLD_SCHEMAS.has(keyword) ? inside(held) : held
    }),
  )
}

/** What a node's `$ref` leads to, by a JSON pointer or by an `$id`. */
export function resolveRef({ $ref }: SchemaNode, root: SchemaNode): SchemaNode | undefined {
  if (typeof $ref !== 'string') return undefined
  let found: unknown
  if ($ref === '#' || $ref.startsWith('#/')) {
    found = root
    for (const token of $ref.split('/').slice(1)) {
      const key = token.replaceAll('~1', '/').replaceAll('~0', '~')
      found = typeof found === 'object' && found ? Reflect.get(found, key) : undefined
    }
  } else {
    mapSchema(root, (node) => (node.$id === $ref ? (found = node) : node))
  }
  return isObject(found) ? found : undefined
}

/** The value of a keyword that takes a list. */
export function listOf(held: unknown): unknown[] {
  return Array.isArray(held) ? held : []
}

/** The schemas of a list's first items, and that of the rest, in the spelling of any draft. */
export function itemsOf(node: SchemaNode): { first: unknown[]; rest: unknown } {
  return Array.isArray(node.items)
    ? { first: node.items, rest: node.additionalItems }
    : { first: listOf(node.prefixItems), rest: node.items }
}

/** Whether any object in the schema allows arbitrary keys, which Claude's output formats do not. */
export function hasOpenObject(schema: unknown): boolean {
  if (Array.isArray(schema)) return schema.some(hasOpenObject)
  if (!isObject(schema)) return false
  const { type, properties = {}, patternProperties, additionalProperties: others } = schema
  const isBare = Object.keys(properties ?? {}).length === 0 && others !== false
  const isOpen = [type].flat().includes('object') && Boolean(isBare || others || patternProperties)
  return isOpen || Object.values(schema).some(hasOpenObject)
}
