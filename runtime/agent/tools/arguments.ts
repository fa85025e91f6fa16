/** Parsing and validating the arguments that a model wrote. */
import type { StandardSchemaV1 } from '@standard-schema/spec'
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { describeSchema, isStandard, validate, type Schema } from '../../../protocol/schema.js'
import { toJson } from '../../../protocol/values.js'
import { clone, type Json, type JsonObject } from '../../../support/json.js'
import { parseArguments } from '../context/conversation.js'
import { parseQuoted, reviveNatives } from './schemas/conversion.js'
import { inputSchema } from './schemas/input-schema.js'
import type { SchemaNode } from './schemas/json-schema.js'
import { schemaForModel } from './schemas/model-schema.js'
import { NATIVE } from './schemas/native-types.js'
import { isZod3 } from './schemas/zod-3.js'

/** Lower than the limit on JSON depth, because arguments are stored inside requests and results. */
const ARGUMENT_DEPTH = 64

/** A call's arguments, or undefined if they are not an object that can be stored. */
export function readArguments(json: string, limits: Limits): Json | undefined {
  try {
    return toJson(parseArguments(json), 'The arguments', { ...limits, jsonDepth: ARGUMENT_DEPTH })
  } catch {
    return undefined
  }
}

/**
 * Validates a call's arguments, and returns the schema's output as `params`. If they fail, JSON that
 * the model put in quotes is unquoted, and `converted` then replaces the arguments everywhere.
 */
export async function acceptArguments(
  schema: Schema,
  args: Json,
  what: string,
  limits: Limits,
): Promise<{ params: unknown; converted?: Json }> {
  try {
    return { params: await readValue(schema, args, what) }
  } catch (error) {
    const parsed = parseQuoted(args, inputSchema(schema))
    const converted = parsed === args ? undefined : readArguments(JSON.stringify(parsed), limits)
    if (converted === undefined) throw error
    return { params: await readValue(schema, converted, what), converted }
  }
}

/** As `validate`, for JSON that a model wrote: a schema that asks for a `Date` gets one. */
export async function readValue(schema: Schema, json: unknown, what: string): Promise<unknown> {
  const validator = validatorOf(schema)
  let refusal: unknown
  try {
    return await validate(validator, clone(json), what)
  } catch (error) {
    refusal = error
  }

  const input = inputWithNatives(schema)
  if (!input) throw refusal
  const { value, fits, badDate } = reviveNatives(clone(json), input)
  try {
    if (isStandard(validator)) return await validate(validator, value, what)
    // JSON Schema can check only the JSON forms.
    await validate(input, json, what)
    if (!fits) throw refusal
    return value
  } catch (error) {
    if (fits || !badDate) throw error
    const message = `${messageOf(error)} Write a date as a string such as "2026-01-31T09:30:00Z", with its offset from UTC.`
    throw new WakelogError('SCHEMA_VALIDATION_FAILED', message)
  }
}

function inputWithNatives(schema: Schema): SchemaNode | undefined {
  try {
    const input = inputSchema(schema)
    return JSON.stringify(input).includes(NATIVE) ? input : undefined
  } catch {
    // An `output` schema need not be convertible to JSON Schema.
    return undefined
  }
}

/** Before 3.24, zod's schemas are no Standard Schemas. */
function validatorOf(schema: Schema): Schema {
  if (isStandard(schema) || !isZod3(schema)) return schema
  const standard: StandardSchemaV1.Props = {
    version: 1,
    vendor: 'zod',
    async validate(value) {
      const { data, error } = await schema.safeParseAsync(value)
      return error ?? { value: data }
    },
  }
  return { '~standard': standard }
}

/** The JSON Schema that the server checks a person's edited arguments against, before any gate runs. */
export function schemaForEdits(schema: Schema): JsonObject {
  if (!isStandard(validatorOf(schema))) return inputSchema(schema) as JsonObject
  return (isStandard(schema) && describeSchema(schema)) || schemaForModel(schema)
}
