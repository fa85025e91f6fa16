import { quote, WakelogError } from '../../protocol/errors.js'
import { isObject } from '../../protocol/json.js'
import type { ImagePart, TextPart } from '../../protocol/models.js'
import { describeSchema, type Infer, type Schema } from '../../protocol/schema.js'
import type { Untyped } from '../handler/definition.js'
import type { ToolSpec } from './providers/provider.js'

/** What a tool gives the model. `details` goes to the timeline alone. */
export interface ToolResult {
  content: (TextPart | ImagePart)[]
  details?: unknown
  isError?: boolean
}

/** Something that a model can call. */
export interface AgentTool<Params = Untyped> {
  /** Up to 64 letters, digits, `_` and `-`. */
  name: string
  /** For people. */
  label?: string
  /** For the model. */
  description: string
  /** The schema of an object. A call that does not fit goes back to the model as an error. */
  parameters: Schema
  /** Returns a `ToolResult`, a string or any JSON value. What it throws, the model is told. */
  execute(
    toolCallId: string,
    params: Params,
    signal: AbortSignal,
    onUpdate: (progress: unknown) => void,
    call: { idempotencyKey: string },
  ): unknown
  /** If it is cut off half-way it is run again. Otherwise the model hears "outcome unknown". */
  retrySafe?: boolean
}

/** Makes a tool whose parameters are typed from its schema. */
export function defineTool<const Parameters extends Schema>(
  tool: Omit<AgentTool<Infer<NoInfer<Parameters>>>, 'parameters'> & { parameters: Parameters },
): AgentTool
export function defineTool(tool: AgentTool): AgentTool {
  toSpec(tool)
  return tool
}

/** Every provider accepts such a name. */
export const TOOL_NAME = /^[\w-]{1,64}$/

export function toSpecs(tools: readonly AgentTool[]): ToolSpec[] {
  const specs = tools.map(toSpec)
  const twice = specs.find(
    ({ name }, index) => specs.findIndex((each) => each.name === name) < index,
  )
  if (twice) throw badTool(twice.name, 'is given twice. Rename one')
  return specs
}

function toSpec({ name, description = '', parameters: schema }: AgentTool): ToolSpec {
  if (typeof name !== 'string' || !TOOL_NAME.test(name)) {
    throw badTool(name, 'has a name that models refuse. Use up to 64 letters, digits, "_" and "-"')
  }
  const parameters = schema && describeSchema(schema)
  if (!isObject(parameters) || (parameters.type ?? 'object') !== 'object') {
    throw badTool(name, 'needs parameters that can be written as the JSON Schema of an object')
  }
  const { $schema: _dialect, ...rest } = parameters
  return { name, description, parameters: { type: 'object', properties: {}, ...rest } }
}

function badTool(name: unknown, fault: string): WakelogError {
  return new WakelogError('ERR_CONFIG', `The tool ${quote(name)} ${fault}.`)
}

/** Reads whatever a tool returned. */
export function toToolResult(returned: unknown): ToolResult {
  if (isObject(returned) && Array.isArray(returned.content) && returned.content.every(isPart)) {
    const { content, details, isError } = returned
    return { content, details, isError: isError === true }
  }
  const text = typeof returned === 'string' ? returned : (JSON.stringify(returned) ?? '')
  return { content: [{ type: 'text', text }] }
}

function isPart(part: unknown): part is TextPart | ImagePart {
  if (!isObject(part)) return false
  if (part.type === 'text') return typeof part.text === 'string'
  return part.type === 'image' && typeof part.data === 'string' && typeof part.mimeType === 'string'
}

export function errorResult(text: string): ToolResult {
  return { content: [{ type: 'text', text }], isError: true }
}
