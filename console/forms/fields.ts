/** A JSON Schema as the fields of a form. The server validates what they hold. */
import { count } from '../format.js'
import { isObject } from '../parts/json.js'

type Schema = Record<string, unknown>

export interface SchemaField {
  /** Where its value goes. It is empty for a schema that is one field as a whole. */
  path: string[]
  name: string
  label: string
  /** A `list` is one of texts. */
  kind: 'text' | 'number' | 'integer' | 'choice' | 'list' | 'json'
  choices: unknown[]
  required: boolean
  /** What it stands for when it is left empty. With nothing, it is left out. */
  blank?: null | []
  hint: string
  initial?: unknown
}

/**
 * An object's properties are fields of their own. What no control fits is written as JSON. `scope`
 * keeps their names apart from those of another schema in the same form.
 */
export function fieldsOf(schema: unknown, label: string, scope = ''): SchemaField[] {
  function within(given: unknown, path: string[], required: boolean): SchemaField[] {
    const { inner, isNullable } = withoutNull(isObject(given) ? given : {})
    const { properties, title, description, readOnly } = inner
    if (readOnly === true && !required) return []
    // An object that may be absent is one field, so that it can be left out as a whole.
    if (isObject(properties) && required && !isNullable) {
      const needed: unknown[] = Array.isArray(inner.required) ? inner.required : []
      return Object.entries(properties).flatMap(([name, property]) =>
        within(property, [...path, name], needed.includes(name)),
      )
    }

    const choices = choicesOf(inner)
    const kind = choices.length > 0 ? 'choice' : kindOf(inner)
    const mayBeEmpty = kind === 'list' && !inner.minItems
    const blank = !required ? undefined : isNullable ? null : mayBeEmpty ? ([] as []) : undefined
    const field: SchemaField = {
      path,
      name: scope + JSON.stringify(path),
      label: typeof title === 'string' ? title : path.join('.') || label,
      kind,
      choices,
      required: required && given !== undefined && blank === undefined,
      blank,
      hint: [description, kind === 'list' && LIST_HINT, limitsOf(inner)]
        .filter((each) => typeof each === 'string' && each !== '')
        .join(' '),
      initial: inner.default ?? undefined,
    }
    return [field]
  }
  return within(schema, [], true)
}

const LIST_HINT = 'Separate them with commas, or write one on each line.'

function kindOf({ type, items }: Schema): SchemaField['kind'] {
  if (type === 'array' && isObject(items) && items.type === 'string') return 'list'
  return type === 'string' ? 'text' : type === 'number' || type === 'integer' ? type : 'json'
}

/** "This or null" has two spellings: a list of types, and a union. */
function withoutNull(schema: Schema): { inner: Schema; isNullable: boolean } {
  const { type, anyOf, oneOf, ...rest } = schema
  const union = Array.isArray(type)
    ? type.map((each: unknown) => ({ type: each }))
    : (anyOf ?? oneOf)
  const options = Array.isArray(union) ? union.filter(isObject) : []
  const others = options.filter((option) => option.type !== 'null')
  const isNullable = others.length < options.length
  if (!isNullable) return { inner: schema, isNullable }
  return {
    inner: { ...(others.length === 1 ? others[0] : { anyOf: others }), ...rest },
    isNullable,
  }
}

function choicesOf(schema: unknown): unknown[] {
  if (!isObject(schema)) return []
  if (schema.type === 'boolean' && !('const' in schema)) return [true, false]
  if ('const' in schema) return [schema.const]
  if (Array.isArray(schema.enum)) return schema.enum
  const options = schema.anyOf ?? schema.oneOf
  const lists = Array.isArray(options) ? options.map(choicesOf) : []
  return lists.every(({ length }) => length > 0) ? lists.flat() : []
}

const numericLimits: Record<string, (limit: number) => string> = {
  minimum: (limit) => `at least ${limit}`,
  exclusiveMinimum: (limit) => `more than ${limit}`,
  maximum: (limit) => `at most ${limit}`,
  exclusiveMaximum: (limit) => `less than ${limit}`,
  multipleOf: (limit) => `a multiple of ${limit}`,
  minLength: (limit) => (limit > 1 ? `at least ${count(limit, 'character')}` : ''),
  maxLength: (limit) => `at most ${count(limit, 'character')}`,
  minItems: (limit) => `at least ${count(limit, 'item')}`,
  maxItems: (limit) => `at most ${count(limit, 'item')}`,
}

/** `At least 3 characters, matching ^[a-z]+$.` */
function limitsOf(schema: Schema): string {
  const { format, pattern, items } = schema
  const limits = Object.entries(numericLimits).map(([keyword, describe]) => {
    const limit = schema[keyword]
    // zod gives every integer the bounds of a safe one.
    const isGiven = typeof limit === 'number' && Math.abs(limit) !== Number.MAX_SAFE_INTEGER
    return isGiven && describe(limit)
  })
  if (typeof format === 'string') limits.push(`in the format ${format}`)
  else if (typeof pattern === 'string') limits.push(`matching ${pattern}`)
  if (choicesOf(items).length > 0) limits.push(`from among ${choicesOf(items).join(', ')}`)
  const text = limits.filter(Boolean).join(', ')
  return text && `${text.replace(/^./, (first) => first.toUpperCase())}.`
}

export function textIn(data: FormData, name: string): string {
  const value = data.get(name)
  return typeof value === 'string' ? value : ''
}

/** Whether a message with this schema can be sent as `{ text }`. */
export function takesText(schema: unknown): boolean {
  if (schema === undefined) return true
  const fields = fieldsOf(schema, '')
  const text = fields.find(({ name, kind }) => name === '["text"]' && kind === 'text')
  const mayBeAbsent = ({ required, blank }: SchemaField) => !required && blank === undefined
  return text !== undefined && fields.every((field) => field === text || mayBeAbsent(field))
}
