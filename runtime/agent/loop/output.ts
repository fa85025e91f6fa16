/** Structured output: asking for an answer that fits a schema, and validating it. */
import { fromFailure, messageOf, toFailure, type Failure } from '../../../protocol/errors.js'
import { defaultLimits } from '../../../protocol/limits.js'
import type { Schema } from '../../../protocol/schema.js'
import type { Json, JsonObject } from '../../../support/json.js'
import { step, type Run } from '../run.js'
import { readValue } from '../tools/arguments.js'
import { schemaForModel } from '../tools/schemas/model-schema.js'
import { toStorable } from '../tools/storable.js'

interface OutputFormat {
  /** Goes in the system prompt for every provider, since not all of them can enforce a schema. */
  instruction: string
  schema?: JsonObject
  /** Why there is no JSON Schema. The answer can still be validated, so this alone fails no run. */
  fault?: string
}

export function describeOutput(output: Schema | undefined): OutputFormat {
  if (!output) return { instruction: '' }
  const ask = 'Give your final answer as JSON, with no other text.'
  try {
    const schema = schemaForModel(output)
    return { instruction: `${ask} It must fit this JSON Schema: ${JSON.stringify(schema)}`, schema }
  } catch (error) {
    return { instruction: ask, fault: `The output schema ${messageOf(error)}` }
  }
}

/** Sets the run's `result` from its text, or returns what is wrong with that text. */
export async function takeOutput(run: Run): Promise<Error | undefined> {
  const { output } = run.config
  if (!output) return undefined
  const read = await step(run, 'output', () => readOutput(output, run.result.text))
  if ('failure' in read) return fromFailure(read.failure)
  run.result.result = read.value
  return undefined
}

async function readOutput(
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
    const message = [failure.message, describeOutput(schema).fault].filter(Boolean).join(' ')
    return { failure: { ...failure, message } }
  }
}

/** Also reads JSON that the model has wrapped in a Markdown code block. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const [start, end] = [text.indexOf('```'), text.lastIndexOf('```')]
    if (start === end) throw error
    return JSON.parse(text.slice(start + 3, end).replace(/^json/i, ''))
  }
}
