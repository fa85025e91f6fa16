/** A JSON Schema as the fields of a form, and a filled form as a value. The server validates it. */
import { messageOf } from '../format.js'
import { isObject } from '../parts/json.js'

export interface Field {
  /** Where its value goes. It is empty for a schema that is one field as a whole. */
  path: string[]
  name: string
  label: string
  kind: 'text' | 'number' | 'integer' | 'choice' | 'json'
  choices: unknown[]
  required: boolean
  description?: string
  initial?: unknown
}

/** An object's properties are fields of their own. What no control fits is written as JSON. */
export function fieldsOf(
  schema: unknown,
  label: string,
  path: string[] = [],
  required = true,
): Field[] {
  const { type, properties, description, title, ...rest } = isObject(schema) ? schema : {}
  // An optional object is one field, so that it can be left out as a whole.
  if (isObject(properties) && required) {
    const isRequired = (name: string) =>
      Array.isArray(rest.required) && rest.required.includes(name)
    return Object.entries(properties).flatMap(([name, property]) =>
      fieldsOf(property, [...path, name].join('.'), [...path, name], isRequired(name)),
    )
  }

  const choices = choicesOf(schema)
  const simple =
    type === 'string' ? 'text' : type === 'number' || type === 'integer' ? type : 'json'
  const field: Field = {
    path,
    name: JSON.stringify(path),
    label: typeof title === 'string' ? title : label,
    kind: choices.length > 0 ? 'choice' : simple,
    choices,
    required: required && schema !== undefined,
    description: typeof description === 'string' ? description : undefined,
    initial: rest.default,
  }
  return [field]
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

/** An empty field is left out. */
export function readFields(fields: Field[], data: FormData): unknown {
  const root: Record<string, unknown> = {}
  for (const field of fields) {
    const text = textIn(data, field.name)
    const value = text === '' ? undefined : valueOf(field, text)
    const name = field.path.at(-1)
    if (name === undefined) return value

    let parent = root
    for (const step of field.path.slice(0, -1)) {
      if (!Object.hasOwn(parent, step)) parent[step] = {}
      parent = parent[step] as typeof root
    }
    if (value !== undefined) parent[name] = value
  }
  return root
}

function valueOf({ kind, label, choices }: Field, text: string): unknown {
  if (kind === 'text') return text
  if (kind === 'choice') return choices[Number(text)]
  if (kind === 'json') return parseJson(text, label)
  return refuseRounding(label, Number(text), { source: text })
}

export function parseJson(text: string, label: string): unknown {
  try {
    return JSON.parse(text.trim(), refuseRounding)
  } catch (error) {
    throw new Error(`${label}: this is not valid JSON. ${messageOf(error)}`, { cause: error })
  }
}

function refuseRounding(_key: string, value: unknown, { source = '' } = {}): unknown {
  if (!/^-?\d+$/.test(source) || Number.isSafeInteger(value)) return value
  throw new Error(`The number ${source} would lose digits. Write it as a string.`)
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
  return text !== undefined && fields.every((field) => field === text || !field.required)
}
