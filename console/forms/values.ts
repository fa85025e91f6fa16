/** A filled form as a value, and the server's refusal of that value as faults of its fields. */
import { messageOf } from '../format.js'
import { hasCode } from '../parts/errors.js'
import { FieldError, fieldError, type Faults } from './field.js'
import { textIn, type SchemaField } from './fields.js'

type Named = Pick<SchemaField, 'name' | 'label'>

export function readFields(fields: SchemaField[], data: FormData): unknown {
  const root: Record<string, unknown> = {}
  for (const field of fields) {
    const text = textIn(data, field.name)
    const isBlank = (field.kind === 'text' ? text : text.trim()) === ''
    const value = isBlank ? field.blank : valueOf(field, text)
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

function valueOf(field: SchemaField, text: string): unknown {
  if (field.kind === 'text') return text
  if (field.kind === 'list') return parseList(field, text.trim())
  // A number field also gives what JSON has no spelling for, such as 007 and .5.
  const isNumber = field.kind === 'number' || field.kind === 'integer'
  return isNumber ? exactly(field, Number(text), text) : parseJson(field, text)
}

/** Lines, or else what commas separate, or a JSON list for items that hold either. */
function parseList(field: Named, text: string): unknown {
  if (/^\[\s*["\]]/.test(text)) return parseJson(field, text)
  const items = text.split(text.includes('\n') ? /,?\s*\n/ : ',')
  return items.map((item) => item.trim()).filter(Boolean)
}

export function parseJson(field: Named, text: string): unknown {
  const check = (_key: string, value: unknown, { source = '' } = {}) =>
    exactly(field, value, source)
  try {
    return JSON.parse(text.trim(), check)
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
    throw fieldError(field.name, field.label, `This is not valid JSON. ${error.message}`)
  }
}

function exactly({ name, label }: Named, value: unknown, source: string): unknown {
  if (!/^-?\d+$/.test(source) || Number.isSafeInteger(value)) return value
  throw fieldError(name, label, `The number ${source} would lose digits. Write it as a string.`)
}

/** A schema's refusal lists its faults as `path: fault; path: fault.` Any other error stays as it is. */
export function blame(fields: Pick<SchemaField, 'name' | 'path'>[], error: unknown): unknown {
  if (!hasCode(error, 'SCHEMA_VALIDATION_FAILED')) return error
  const [, listed] = /does not fit its schema: (.*)/s.exec(messageOf(error)) ?? []
  if (listed === undefined) return error

  const faults: Faults = {}
  for (const fault of listed.split('; ')) {
    const whole = fault.replace(/^missing "(.*)"/, '$1: missing')
    const field = fields.find(({ path }) => path.length === 0 || restOf(path, whole) !== undefined)
    if (!field) continue
    const text = restOf(field.path, whole) ?? fault
    faults[field.name] = [faults[field.name], text].filter(Boolean).join('; ')
  }
  return new FieldError(listed, faults)
}

/** What a fault says after its path, if that is this path or lies within it. */
function restOf(path: string[], fault: string): string | undefined {
  const start = path.join('.')
  const rest = fault.slice(start.length)
  if (!fault.startsWith(start) || !/^[:.[]/.test(rest)) return undefined
  return rest.startsWith(': ') ? rest.slice(2) : fault
}
