/** The JSON-RPC requests behind each kind of tool: the server's own, resources and prompts. */
import {
  isInputRequiredResult,
  isSpecType,
  ProtocolError,
  ProtocolErrorCode,
  SdkError,
  SdkErrorCode,
  type Client,
  type InputRequiredResult,
  type RequestOptions,
  type Tool,
} from '@modelcontextprotocol/client'
import { sleep, systemClock } from '../../../../support/clock.js'
import { quote } from '../../../../protocol/errors.js'
import { isObject, recordOf, type JsonObject } from '../../../../support/json.js'
import type { ToolResult } from '../../../agent/tools/tool.js'
import type { ListedTool } from '../tools/catalog.js'
import { fromCall, fromListing, fromPrompt, fromResource } from '../tools/content.js'
import { toQuestion } from '../tools/elicitation.js'
import { McpError, asSentence, toMcpError } from '../errors.js'
import type { CallOutcome, Exchange, InputNeeded, Retry } from './open-call.js'
import type { Sampling } from './sampling.js'

/** A server that wants more retries of one call than this is assumed to be looping. */
const MOST_RETRIES = 50
/** The pause before retrying a server that asked for no input, which means that it is busy. */
const BUSY_MS = 250

export interface Attempt {
  tool: ListedTool
  args: JsonObject
  exchange: Exchange
  options: RequestOptions & { signal: AbortSignal }
  /** Absent if the server may not ask for sampling. */
  sampling?: Sampling
  mayElicit: boolean
}

/** Makes a call, and makes it again for as long as the server needs nothing from a person. */
export async function perform(client: Client, attempt: Attempt): Promise<CallOutcome> {
  for (let retries = 0; retries <= MOST_RETRIES; retries++) {
    let result: ToolResult | InputRequiredResult
    try {
      result = await send(client, attempt)
    } catch (error) {
      const pages = attempt.mayElicit ? pagesToVisit(error) : []
      if (pages.length === 0) throw error
      return { questions: pages.map((page) => ['', toQuestion(page)]) }
    }
    if (!isInputRequiredResult(result)) return result

    const needed = await inputFor(result, attempt)
    if (needed.questions.length > 0) return needed
    attempt.exchange.retry = needed.retry
    if (!needed.retry.inputResponses) await sleep(systemClock, BUSY_MS, attempt.options.signal)
  }
  throw new McpError('server_error', `It had no result after ${MOST_RETRIES} more tries.`)
}

async function send(
  client: Client,
  { tool, args, exchange: { idempotencyKey, retry }, options: given }: Attempt,
): Promise<ToolResult | InputRequiredResult> {
  const { method, name, inputSchema = { type: 'object' } } = tool
  const options = { ...given, allowInputRequired: true }
  const read = <Result>(result: Result, from: (result: Result) => ToolResult) =>
    isInputRequiredResult(result) ? result : from(result)
  // Only the named arguments pass. With `inputResponses`, a model could answer for a person.
  const own = (...keys: string[]) => Object.fromEntries(keys.map((key) => [key, args[key]]))

  switch (method) {
    case 'tools/call': {
      const _meta = { 'wakelog/idempotencyKey': idempotencyKey }
      // The schema says which arguments go into headers too.
      const toolDefinition = { name, inputSchema } as Tool
      const params = { name, arguments: args, _meta, ...retry }
      return read(await client.callTool(params, { ...options, toolDefinition }), fromCall)
    }
    case 'resources/list': {
      const page = await client.request({ method, params: own('cursor') }, given)
      // Templates are optional, and go with the first page.
      const templates = args.cursor
        ? undefined
        : await client.request({ method: 'resources/templates/list' }, given).catch(() => undefined)
      const { resources, nextCursor } = page
      return fromListing({ resources, nextCursor, resourceTemplates: templates?.resourceTemplates })
    }
    case 'prompts/list': {
      const { prompts, nextCursor } = await client.request({ method, params: own('cursor') }, given)
      return fromListing({ prompts, nextCursor })
    }
    case 'resources/read': {
      const params = { ...own('uri'), ...retry }
      return read(await client.request({ method, params }, options), fromResource)
    }
    case 'prompts/get': {
      const params = { ...own('name', 'arguments'), ...retry }
      return read(await client.request({ method, params }, options), fromPrompt)
    }
  }
}

/** Answers a result's sampling requests, and gives its elicitation requests as questions. */
async function inputFor(
  { inputRequests = {}, requestState }: InputRequiredResult,
  { sampling, mayElicit }: Attempt,
): Promise<InputNeeded & { retry: Retry }> {
  const questions: InputNeeded['questions'] = []
  const retry: Retry = { requestState }
  for (const [key, request] of Object.entries<unknown>(inputRequests)) {
    const { method, params } = recordOf(request)
    if (method === 'elicitation/create' && mayElicit) questions.push([key, toQuestion(params)])
    else if (sampling && isSpecType.CreateMessageRequest(request))
      retry.inputResponses = { ...retry.inputResponses, [key]: await sampling.answer(request) }
    else
      throw new McpError('server_error', `It asks for ${quote(method)}, which it was not offered.`)
  }
  return { questions, retry }
}

/** A legacy server may refuse a call until a person has been to some pages. */
function pagesToVisit(error: unknown): unknown[] {
  const isRefusal =
    error instanceof ProtocolError &&
    error.code === Number(ProtocolErrorCode.UrlElicitationRequired)
  const pages = isRefusal && isObject(error.data) ? error.data.elicitations : undefined
  return Array.isArray(pages) ? pages : []
}

/** Classifies an error that the SDK threw for a request. */
export function requestError(error: unknown): McpError {
  if (error instanceof SdkError && error.cause instanceof McpError) return error.cause
  const isInvalid = error instanceof SdkError && error.code === SdkErrorCode.InvalidResult
  if (isInvalid || (error instanceof Error && 'issues' in error))
    return new McpError('transport_error', 'Its answer does not fit the protocol.')
  if (!(error instanceof ProtocolError)) return toMcpError(error)

  const { code } = error
  const message = asSentence(error.message.replace(/^(MCP error -?\d+: )+/, ''))
  const mayBeTool = [ProtocolErrorCode.InvalidParams, ProtocolErrorCode.MethodNotFound].includes(
    code,
  )
  const isMissing = mayBeTool && /^unknown tool|^tool\b.*\bnot found/i.test(message)
  return new McpError(isMissing ? 'tool_not_found' : 'server_error', message, { code })
}
