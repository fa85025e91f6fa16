/** Schemas that check values by themselves, such as zod's. The client can use them with no validator. */
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec'
import { WakelogError } from './errors.js'

export function isStandard(
  schema: object,
): schema is StandardSchemaV1 & Partial<StandardJSONSchemaV1> {
  return '~standard' in schema
}

export function checkStandard(schema: StandardSchemaV1, value: unknown, what: string): unknown {
  const result = schema['~standard'].validate(value)
  if (result instanceof Promise) return result.then((settled) => accepted(settled, what))
  return accepted(result, what)
}

function accepted(result: StandardSchemaV1.Result<unknown>, what: string): unknown {
  if (!result.issues) return result.value
  const faults = result.issues.map(({ path = [], message }) => {
    const keys = path.map((segment) => String(typeof segment === 'object' ? segment.key : segment))
    return at(keys.join('.'), message)
  })
  throw mismatch(what, faults)
}

export function at(path: string, fault: string): string {
  return (path ? `${path}: ${fault}` : fault).replace(/\s+/g, ' ').replace(/\.$/, '').slice(0, 200)
}

export function mismatch(what: string, faults: string[]): WakelogError {
  const shown = [...new Set(faults)].slice(0, 5).join('; ')
  const message = `${what} does not fit its schema: ${shown}${shown.endsWith('?') ? '' : '.'}`
  return new WakelogError('SCHEMA_VALIDATION_FAILED', message)
}
