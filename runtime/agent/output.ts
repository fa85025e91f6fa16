/** An answer that must fit a schema. */
import { messageOf, toFailure, type Failure } from '../../protocol/errors.js'
import type { Json, JsonObject } from '../../protocol/json.js'
import { describeSchema, validate, type Schema } from '../../protocol/schema.js'
import type { AgentConfig } from './config.js'

export function outputSchema({ output }: AgentConfig): JsonObject | undefined {
  const described = output && describeSchema(output)
  if (!described) return undefined
  const { $schema: _dialect, ...schema } = described
  return schema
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
    return { value: (await validate(schema, parsed, 'The answer')) as Json }
  } catch (error) {
    return { failure: toFailure(error, 'SCHEMA_VALIDATION_FAILED') }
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
