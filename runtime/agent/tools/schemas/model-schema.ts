/**
 * Rewrites a schema so that every provider accepts it. One unsupported keyword fails a whole request,
 * so such a rule moves into the description. The original schema still validates what the model
 * writes.
 */
import type { Schema } from '../../../../protocol/schema.js'
import { isObject, recordOf, sameJson, type JsonObject } from '../../../../support/json.js'
import { inputSchema } from './input-schema.js'
import { itemsOf, listOf, mapSchema, resolveRef, type SchemaNode } from './json-schema.js'
import { NATIVE } from './native-types.js'

/** The JSON Schema to show a model. It throws as `inputSchema` does. */
export function schemaForModel(schema: Schema): JsonObject {
  const makePortable = (node: SchemaNode) =>
    portableItems(portableKeys(portablePattern(portableUnion(unmark(node)))))
  return mapSchema(inputSchema(schema), makePortable) as JsonObject
}

function addToDescription(node: SchemaNode, words: string): SchemaNode {
  const { description } = node
  return {
    ...node,
    description: typeof description === 'string' ? `${description}\n${words}` : words,
  }
}

function unmark({ $schema: _dialect, [NATIVE]: type, ...node }: SchemaNode): SchemaNode {
  return type === 'map' ? addToDescription(node, 'A list of [key, value] pairs.') : node
}

/** Removes the branch that `undefined` leaves in a union, which no value fits. */
function portableUnion(node: SchemaNode): SchemaNode {
  const anyOf = listOf(node.anyOf).filter((branch) => !sameJson(branch, { not: {} }))
  return anyOf.length > 0 ? { ...node, anyOf } : node
}

/** False if a pattern uses a feature of JavaScript's regular expressions that providers lack. */
function isPortable(pattern: string): boolean {
  const lookaroundOrName = /\(\?[=!<]/
  const propertyOrBackreference = /\\([pP]\{|u\{|k<|\d)/
  const bare = pattern.replace(/\\[\\(]/g, '_')
  return !lookaroundOrName.test(bare) && !propertyOrBackreference.test(bare)
}

function portablePattern(node: SchemaNode, mayStay = isPortable): SchemaNode {
  const { pattern, ...rest } = node
  if (typeof pattern !== 'string' || mayStay(pattern)) return node
  return addToDescription(rest, `It must match the regular expression /${pattern}/.`)
}

/** For a service that refuses a pattern which others take. */
export function withPatternsAsText(schema: JsonObject): JsonObject {
  return mapSchema(schema, (node) => portablePattern(node, () => false)) as JsonObject
}

/** OpenAI takes no `propertyNames`, and the keys of `patternProperties` are patterns too. */
function portableKeys({ propertyNames = true, ...node }: SchemaNode): SchemaNode {
  const isFree = propertyNames === true || sameJson(propertyNames, { type: 'string' })
  if (!isFree) node = addToDescription(node, `Each key must fit ${JSON.stringify(propertyNames)}.`)

  const { patternProperties, ...rest } = node
  if (Object.keys(recordOf(patternProperties)).every(isPortable)) return node
  const words = `Its values, by a regular expression for their keys: ${JSON.stringify(patternProperties)}.`
  return addToDescription({ ...rest, additionalProperties: true }, words)
}

/** OpenAI wants one schema as the `items` of every list, a tuple included. */
function portableItems(node: SchemaNode): SchemaNode {
  if (![node.type].flat().includes('array')) return node
  const { first, rest } = itemsOf(node)
  const { additionalItems: _rest, ...list } = node
  const tuple = first.length > 0 && { prefixItems: first }
  if (rest !== false) return { ...list, ...tuple, items: recordOf(rest) }
  return { ...list, ...tuple, items: anyOf(first), maxItems: node.maxItems ?? first.length }
}

function anyOf(schemas: unknown[]): unknown {
  const distinct = [...new Map(schemas.map((each) => [JSON.stringify(each), each])).values()]
  return distinct.length > 1 ? { anyOf: distinct } : (distinct[0] ?? {})
}

/**
 * Flattens a tool's schema into one object with properties, which is all that providers accept at the
 * top level. Returns undefined if the schema is not that of an object.
 */
export function asParameters(root: JsonObject): JsonObject | undefined {
  function flatten(node: SchemaNode, enclosing: SchemaNode[]): SchemaNode | undefined {
    const { $ref: _ref, allOf, anyOf, oneOf, enum: _enum, not: _not, ...own } = node
    if (![own.type ?? 'object'].flat().includes('object')) return undefined
    if (enclosing.includes(node)) return {}
    const flat = (parts: unknown[]): SchemaNode[] =>
      parts
        .filter(isObject)
        .flatMap<SchemaNode>((part) => flatten(part, [...enclosing, node]) ?? [])

    const target = resolveRef(node, root)
    const unions = [anyOf, oneOf].filter(Array.isArray).map((each) => eitherOf(flat(each)))
    const parts = [...flat([target, ...listOf(allOf)]), ...unions]
    return parts.length > 0 ? allOfThese(own, parts) : own
  }

  const flat = flatten(root, []) as JsonObject | undefined
  return flat && { ...flat, type: 'object', properties: flat.properties ?? {} }
}

/** The properties of all of these objects. One that they describe differently may fit any. */
function propertiesOf(objects: SchemaNode[]): SchemaNode {
  const entries = objects.flatMap(({ properties }) => Object.entries(recordOf(properties)))
  const formsOf = (name: string) => entries.filter(([key]) => key === name).map(([, form]) => form)
  return Object.fromEntries(entries.map(([name]) => [name, anyOf(formsOf(name))]))
}

function allOfThese(own: SchemaNode, parts: SchemaNode[]): SchemaNode {
  const all = [own, ...parts]
  const description = all
    .map((each) => each.description)
    .filter((each) => typeof each === 'string')
    .join('\n')
  return {
    ...own,
    properties: propertiesOf(all),
    required: [...new Set(all.flatMap(({ required }) => listOf(required)))],
    ...(description && { description }),
  }
}

function eitherOf(branches: SchemaNode[]): SchemaNode {
  const needs = branches.map(({ required }) => listOf(required))
  const choices = branches.map(({ properties, required }) => {
    const named = listOf(required).map((key) => {
      const { const: only, enum: values } = recordOf(recordOf(properties)[String(key)])
      const allowed = only === undefined ? listOf(values) : [only]
      return allowed.length === 1 ? `${String(key)} = ${JSON.stringify(allowed[0])}` : String(key)
    })
    return `(${named.join(', ')})`
  })
  return {
    properties: propertiesOf(branches),
    required: needs.flat().filter((key) => needs.every((each) => each.includes(key))),
    ...(choices.length > 1 &&
      needs.every(({ length }) => length > 0) && {
        description: `Give the properties ${choices.join(' or ')}.`,
      }),
  }
}
