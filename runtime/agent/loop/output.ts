/** An answer that must fit a schema. */
import { messageOf, toFailure, type Failure } from '../../../protocol/errors.js'
import type { Json, JsonObject } from '../../../support/json.js'
import { defaultLimits } from '../../../protocol/limits.js'
import type { Schema } from '../../../protocol/schema.js'
import type { AgentConfig } from '../config.js'
import { readValue } from '../tools/arguments.js'
import { schemaForModel } from '../tools/schemas/model-schema.js'
import { toStorable } from '../tools/storable.js'

export function outputSchema({ output }: AgentConfig): JsonObject | undefined {
  return output && describe(output).schema
}

/** An answer can be checked by a schema that cannot be shown, so that fails no run by itself. */
function describe(output: Schema): { schema?: JsonObject; fault?: string } {
  try {
    return { schema: schemaForModel(output) }
  } catch (error) {
    return { fault: `The output schema ${messageOf(error)}` }
  }
}

/** It is in the prompt for every provider, because not all of them can be held to a schema. */
export function outputInstruction(config: AgentConfig): string {
  if (!config.output) return ''
  const schema = outputSchema(config)
  const fitting = schema ? ` It must fit this JSON Schema: ${JSON.stringify(schema)}` : ''
  return `Give your final answer as JSON, with no other text.${fitting}`
}

export async function readOutput(
  schema: Schema,
  text: string,
): Promise<{ value: Json } | { failure: Failure }> {
  let parsed: unknown
  try {
    parsed = parse(text)
  } catch (error) {
    const message = `The answer is not JSON: ${messageOf(error)}`
    return { failure: { code: 'JSON_PARSE_FAILED', message } }
  }
  try {
    const value = await readValue(schema, parsed, 'The answer')
    return { value: toStorable(() => value, defaultLimits).json as Json }
  } catch (error) {
    const failure = toFailure(error, 'SCHEMA_VALIDATION_FAILED')
    const message = [failure.message, describe(schema).fault].filter(Boolean).join(' ')
    return { failure: { ...failure, message } }
  }
}

/** Models like to put JSON in a code block. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const [start, end] = [text.indexOf('```'), text.lastIndexOf('```')]
    if (start === end) throw error
    return JSON.parse(text.slice(start + 3, end).replace(/^json/i, ''))
  }
}
