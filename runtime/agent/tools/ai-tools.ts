/** `wakelog/ai`: tools of the AI SDK as tools of an agent. It does not import `ai`. */
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec'
import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { isStandard, validate, type Schema } from '../../../protocol/schema.js'
import { isObject } from '../../../support/json.js'
import { fromModelOutput, toAiMessages } from './ai-content.js'
import { dataResult, type ToolResult } from './result.js'
import { isZod3 } from './schemas/zod-3.js'
import { badTool, defineTool, type AgentTool } from './tool.js'

/** What `tool()` or `dynamicTool()` of the AI SDK gives, in version 6 or 7. */
export interface AiTool {
  inputSchema: object
  description?: string | ((options: never) => string) | undefined
  execute?: ((input: never, options: never) => unknown) | undefined
  needsApproval?: boolean | ((input: never, options: never) => unknown) | undefined
  toModelOutput?: ((options: never) => unknown) | undefined
}

/** What `aiTools` takes besides the tools. */
export interface AiToolsOptions {
  /** Given to each of these tools, as `context` and as `experimental_context`. */
  context?: unknown
}

/** An `AiTool`, with the types by which we call it. */
interface Callable {
  type?: string
  title?: string
  description?: string | ((options: object) => string)
  inputSchema?: Schema
  contextSchema?: Schema
  inputExamples?: { input: unknown }[]
  execute?(input: unknown, options: object): unknown
  needsApproval?: boolean | ((input: unknown, options: object) => boolean | Promise<boolean>)
  toModelOutput?(options: { toolCallId: string; input: unknown; output: unknown }): unknown
}

/** Gives a Wakelog tool for each AI SDK tool, named by its key. */
export function aiTools(tools: Record<string, AiTool>, options: AiToolsOptions = {}): AgentTool[] {
  if (!isObject(tools) || tools instanceof Promise || 'inputSchema' in tools) {
    const message = `aiTools was given ${quote(tools)}. Give tools by name, as in aiTools({ weather }).`
    throw new WakelogError('ERR_CONFIG', message)
  }
  return Object.entries(tools).map(([name, tool]) => toTool(name, tool as Callable, options))
}

function toTool(name: string, tool: Callable, { context: given }: AiToolsOptions): AgentTool {
  checkTool(name, tool, given)
  const { description = '', needsApproval, inputExamples = [] } = tool
  const contextSchema = tool.contextSchema && toSchema(name, tool.contextSchema)

  async function optionsFor(toolCallId?: string, messages?: Parameters<typeof toAiMessages>[0]) {
    const what = `The context of the tool ${quote(name)}`
    const context = contextSchema ? await validate(contextSchema, given, what) : given
    const conversation = toAiMessages(messages ?? [])
    return { toolCallId, messages: conversation, context, experimental_context: context }
  }

  async function present(toolCallId: string, input: unknown, output: unknown): Promise<ToolResult> {
    if (!tool.toModelOutput) return dataResult(output)
    try {
      const shown = await tool.toModelOutput({ toolCallId, input, output })
      return { ...fromModelOutput(shown), details: output }
    } catch (error) {
      // Do not fall back on the raw output: toModelOutput may exist to hide part of it from the model.
      const text = `[The tool ran, but its result cannot be shown: ${messageOf(error)}]`
      return { content: [{ type: 'text', text }], details: output }
    }
  }

  const execute: AgentTool['execute'] = async (id, input, abortSignal, onUpdate, call) => {
    const options = { ...(await optionsFor(id, call.messages?.())), abortSignal }
    const returned = tool.execute?.(input, options)
    if (!isAsyncIterable(returned)) return present(id, input, await returned)

    let last: unknown
    for await (last of returned) {
      abortSignal.throwIfAborted()
      onUpdate(last)
    }
    return present(id, input, last)
  }

  return defineTool({
    name,
    label: tool.title,
    description: [
      typeof description === 'function' ? description({ context: given }) : description,
      ...inputExamples.map(({ input }) => `Example input: ${JSON.stringify(input)}`),
    ].join('\n'),
    parameters: toSchema(name, tool.inputSchema ?? { type: 'object' }),
    ...(tool.execute ? { execute } : { readAnswer: present }),
    needsApproval:
      typeof needsApproval === 'function'
        ? async (input, call) =>
            needsApproval(input, await optionsFor(call?.toolCallId, call?.messages?.()))
        : needsApproval,
  })
}

function checkTool(name: string, tool: Callable, context: unknown): void {
  if (!isObject(tool)) throw badTool(name, 'is not an object. Make it with tool() from "ai"')
  if (typeof tool.type === 'string' && tool.type.startsWith('provider')) {
    const fault = 'is defined or run by its provider, which aiTools does not support'
    throw badTool(name, `${fault}. Leave it out, or write it with tool()`)
  }
  if (!tool.inputSchema && 'parameters' in tool) {
    throw badTool(name, 'has no inputSchema. aiTools takes tools of the AI SDK 6 or 7')
  }
  if (tool.contextSchema && context === undefined) {
    throw badTool(name, 'has a contextSchema. Give its context, as in aiTools(tools, { context })')
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value)
}

/** What `jsonSchema()` and `zodSchema()` of the AI SDK give. */
interface SdkSchema {
  jsonSchema: Record<string, unknown>
  validate?(value: unknown): PromiseLike<SdkVerdict> | SdkVerdict
}

type SdkVerdict = { success: true; value: unknown } | { success: false; error: unknown }

function toSchema(name: string, given: Schema): Schema {
  if (isStandard(given) || isZod3(given)) return given
  let schema: SdkSchema
  let json: SdkSchema['jsonSchema']
  try {
    schema = (typeof given === 'function' ? (given as () => unknown)() : given) as SdkSchema
    if (!(Symbol.for('vercel.ai.schema') in schema)) return schema
    json = schema.jsonSchema
  } catch (error) {
    throw badTool(name, `has a schema that cannot be read: ${messageOf(error)}`)
  }
  if (typeof json.then === 'function') {
    throw badTool(name, 'has a JSON Schema that is a promise. Await it before jsonSchema() gets it')
  }
  const check = schema.validate?.bind(schema)
  if (!check) return json

  const standard: StandardSchemaV1.Props & StandardJSONSchemaV1.Props = {
    version: 1,
    vendor: 'ai',
    jsonSchema: { input: () => json, output: () => json },
    async validate(value) {
      const verdict = await check(value)
      if (verdict.success) return { value: verdict.value }
      const { error } = verdict
      const hasIssues = isObject(error) && Array.isArray(error.issues)
      return { issues: hasIssues ? (error.issues as []) : [{ message: messageOf(error) }] }
    },
  }
  return { '~standard': standard }
}
