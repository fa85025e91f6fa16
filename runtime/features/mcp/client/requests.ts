/** The requests behind each kind of tool. */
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
import { Fault, sentence, toFault } from '../errors.js'
import type { InputNeeded, Retry } from './open-call.js'
import type { Sampling } from './sampling.js'

/** Past this, a server is taken to be going round in circles. */
const MOST_RETRIES = 50
/** A server that asks for nothing but another try is busy. */
const BUSY_MS = 250

export interface Attempt {
  tool: ListedTool
  args: JsonObject
  idempotencyKey: string
  retry?: Retry
  onRetry: (retry: Retry) => void
  options: RequestOptions & { signal: AbortSignal }
  /** What the server may ask for. */
  sampling?: Sampling
  mayElicit: boolean
}

/** Makes a call, and makes it again for as long as the server needs nothing from a person. */
export async function perform(client: Client, attempt: Attempt): Promise<ToolResult | InputNeeded> {
  for (let { retry } = attempt, retries = 0; retries <= MOST_RETRIES; retries++) {
    let result: ToolResult | InputRequiredResult
    try {
      result = await send(client, { ...attempt, retry })
    } catch (error) {
      const pages = attempt.mayElicit ? pagesToVisit(error) : []
      if (pages.length === 0) throw error
      return { questions: pages.map((page) => ['', toQuestion(page)]) }
    }
    if (!isInputRequiredResult(result)) return result

    const needed = await inputFor(result, attempt)
    if (needed.questions.length > 0) return needed
    retry = needed.retry
    attempt.onRetry(retry)
    if (!retry.inputResponses) await sleep(systemClock, BUSY_MS, attempt.options.signal)
  }
  throw new Fault('server_error', `It had no result after ${MOST_RETRIES} more tries.`)
}

async function send(
  client: Client,
  { tool, args, idempotencyKey, retry, options: given }: Attempt,
): Promise<ToolResult | InputRequiredResult> {
  const { method, name, inputSchema = { type: 'object' } } = tool
  const options = { ...given, allowInputRequired: true }
  const read = <Result>(result: Result, from: (result: Result) => ToolResult) =>
    isInputRequiredResult(result) ? result : from(result)
  // Only these are the model's to give. With `inputResponses` it could answer for a person.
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
    case 'resources/read':
      return read(
        await client.request({ method, params: { ...own('uri'), ...retry } }, options),
        fromResource,
      )
    case 'prompts/get':
      return read(
        await client.request(
          { method, params: { ...own('name', 'arguments'), ...retry } },
          options,
        ),
        fromPrompt,
      )
  }
}

/** Answers what a model can, and leaves the rest for a person. */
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
    else throw new Fault('server_error', `It asks for ${quote(method)}, which it was not offered.`)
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

/** What a request threw, by its kind. */
export function requestFault(error: unknown): Fault {
  if (error instanceof SdkError && error.cause instanceof Fault) return error.cause
  const isInvalid = error instanceof SdkError && error.code === SdkErrorCode.InvalidResult
  if (isInvalid || (error instanceof Error && 'issues' in error))
    return new Fault('transport_error', 'Its answer does not fit the protocol.')
  if (!(error instanceof ProtocolError)) return toFault(error)

  const { code } = error
  const message = sentence(error.message.replace(/^(MCP error -?\d+: )+/, ''))
  const mayBeTool = [ProtocolErrorCode.InvalidParams, ProtocolErrorCode.MethodNotFound].includes(
    code,
  )
  const isMissing = mayBeTool && /^unknown tool|^tool\b.*\bnot found/i.test(message)
  return new Fault(isMissing ? 'tool_not_found' : 'server_error', message, { code })
}
