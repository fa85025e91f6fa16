import { Validator, type OutputUnit } from '@cfworker/json-schema'
import type { StandardSchemaV1 } from '@standard-schema/spec'
import { messageOf, WakelogError } from './errors.js'
import type { FromJsonSchema } from './json-schema-type.js'
import { at, checkStandard, isStandard, mismatch } from './standard-schema.js'
import type { JsonObject } from '../support/json.js'

export { isStandard }

/** A TypeBox schema, plain JSON Schema, or any Standard Schema such as zod's. */
export type Schema = object

/** The type of a value that a schema has accepted. */
export type Infer<Given, Otherwise = unknown> = Given extends StandardSchemaV1
  ? StandardSchemaV1.InferOutput<Given>
  : Given extends { static: infer Static }
    ? Static
    : unknown extends FromJsonSchema<Given>
      ? Otherwise
      : FromJsonSchema<Given>

/** The type of a value that a schema accepts, before its defaults are filled in. */
export type InferInput<Given, Otherwise = unknown> = Given extends StandardSchemaV1
  ? StandardSchemaV1.InferInput<Given>
  : Infer<Given, Otherwise>

/**
 * Gives the value as the schema reads it, or throws an error that names each fault. The result is a
 * promise only if the schema itself is asynchronous.
 */
export function validate(schema: Schema, value: unknown, what: string): unknown {
  // A check that throws has not accepted the value.
  const refuse = (error: unknown): never => {
    throw error instanceof WakelogError ? error : mismatch(what, [messageOf(error)])
  }
  try {
    const result = check(schema, value, what)
    return result instanceof Promise ? result.catch(refuse) : result
  } catch (error) {
    return refuse(error)
  }
}

function check(schema: Schema, value: unknown, what: string): unknown {
  if (isStandard(schema)) return checkStandard(schema, value, what)

  if (value === undefined) throw mismatch(what, ['there is no value'])
  const { valid, errors } = validatorOf(schema).validate(value)
  if (!valid) throw mismatch(what, describeFaults(errors))
  return value
}

const validators = new WeakMap<Schema, Validator>()

function validatorOf(schema: Schema): Validator {
  let validator = validators.get(schema)
  if (!validator) {
    // This validator interprets its schema, so it also runs where `eval` is forbidden.
    validator = new Validator(toJsonSchema(schema), '2019-09', true)
    validators.set(schema, validator)
  }
  return validator
}

/** The validator reports a fault at every level above it too. Only the deepest says anything. */
function describeFaults(errors: OutputUnit[]): string[] {
  const deepest = errors.filter(
    ({ keywordLocation }, index) =>
      !errors[index + 1]?.keywordLocation.startsWith(`${keywordLocation}/`) &&
      errors[index + 1]?.keyword !== 'false',
  )
  return deepest.map(({ instanceLocation, keyword, error }) => {
    const path = decodeURI(instanceLocation).slice(2).replaceAll('/', '.')
    if (keyword === 'false') return at(path, 'not allowed')
    const plain = error
      .replace(/^Instance does not have required property/, 'missing')
      .replace(/^Instance type "(\w+)" is invalid\. Expected (.*)\.$/, 'expected $2, got $1')
      .replace(/^Instance does not match/, 'expected')
    return at(path, plain)
  })
}

/** A schema as JSON Schema, or nothing if its library cannot say. */
export function describeSchema(schema: Schema): JsonObject | undefined {
  if (!isStandard(schema)) return JSON.parse(JSON.stringify(schema)) as JsonObject
  const options = { target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } }
  try {
    return schema['~standard'].jsonSchema?.input(options) as JsonObject | undefined
  } catch {
    return undefined
  }
}

/** A schema as JSON Schema. One that cannot be converted shows as "anything". */
export function toJsonSchema(schema: Schema): JsonObject {
  return describeSchema(schema) ?? {}
}
