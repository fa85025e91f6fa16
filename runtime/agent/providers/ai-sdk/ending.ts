/** How an AI SDK stream ended, and what it used. */
import type { Usage } from '../../../../protocol/log/models.js'
import { isObject } from '../../../../support/json.js'
import { modelError } from '../errors.js'
import { toFinishReason } from '../finish-reasons.js'
import type { Ending, FinishReason } from '../provider.js'
import type { Dialect } from './dialect.js'
import type { Finish, UsageV2, UsageV3 } from './specification.js'

const reasons: Record<string, FinishReason> = {
  stop: 'stop',
  'tool-calls': 'tool_calls',
  length: 'length',
  'content-filter': 'refusal',
}

/** The packages report these as `stop` or `length`, though the reply is neither done nor at its limit. */
const TOO_LONG = 'model_context_window_exceeded'
const PAUSED = 'pause_turn'

/** The model wrote something that the service could not use, and may do better next time. */
const RETRYABLE_REASON = /malformed|schema_enforcement|unexpected_tool_call/i

/** Has `error` if the reply failed. Undefined if the stream broke off, for which a package makes up a `finish`. */
export function toEnding(
  finish: Finish,
  reasonInChunks: string | undefined,
  dialect: Dialect,
): (Ending & { error?: Error }) | undefined {
  const { finishReason: given, providerMetadata: metadata } = finish
  const { unified, raw } =
    typeof given === 'string' ? { unified: given, raw: reasonInChunks } : given
  const unreported = dialect.version === 'v2' ? 'unknown' : 'other'
  if (unified === 'interrupted' || (unified === unreported && !raw)) return undefined

  const usage = toUsage(finish, dialect)
  const detail =
    stringAt(metadata, 'anthropic', 'stopDetails', 'explanation') ??
    Object.values(metadata ?? {})
      .map((fields) => stringAt(fields, 'finishMessage'))
      .find(Boolean)
  // A package knows only its own service's reasons, but is also used with compatible services.
  const reason = unified === unreported ? toFinishReason(raw ?? '') : reasons[unified]
  if (reason && raw !== TOO_LONG && raw !== PAUSED) return { reason, detail, usage }

  const message = `The model stopped for the reason "${raw ?? unified}".${detail ? ` ${detail}` : ''}`
  const retryable = unified === 'error' || RETRYABLE_REASON.test(raw ?? '')
  const fault = { retryable, tooLong: raw === TOO_LONG }
  return { reason: 'stop', usage, error: modelError('ERR_UNEXPECTED_STOP', message, fault) }
}

/** The service's own reason for stopping, if a raw chunk holds it. V2 does not pass it on. */
export function reasonIn(chunk: unknown): string | undefined {
  return (
    stringAt(chunk, 'delta', 'stop_reason') ??
    stringAt(chunk, 'messageStop', 'stopReason') ??
    stringAt(chunk, 'candidates', 0, 'finishReason') ??
    stringAt(chunk, 'choices', 0, 'finish_reason') ??
    stringAt(chunk, 'response', 'incomplete_details', 'reason')
  )
}

const statusOfException: Record<string, number> = {
  validationException: 400,
  throttlingException: 429,
  internalServerException: 500,
  modelStreamErrorException: 500,
  serviceUnavailableException: 503,
}

/** The error of an `error` part, in a form that shows its kind. `chunk` is the raw one before it. */
export function toError(error: unknown, chunk: unknown): unknown {
  if (!isObject(error)) return error
  // In V2, OpenAI's package gives the whole event.
  if (error.type === 'error' && isObject(error.error)) return error.error
  // Before V4, Bedrock's package gives only the message.
  const statusCode = isObject(chunk) && statusOfException[Object.keys(chunk)[0] ?? '']
  return statusCode && !error.statusCode ? { ...error, message: error.message, statusCode } : error
}

function toUsage({ usage, providerMetadata: metadata }: Finish, dialect: Dialect): Partial<Usage> {
  if (isV3(usage)) {
    const { inputTokens: input, outputTokens: output, raw } = usage
    // Some services of OpenAI's format count reasoning in their total alone.
    const rest = numberAt(raw, 'total_tokens') - (input.total ?? Infinity)
    return {
      inputTokens: input.total,
      outputTokens: Math.max(output.total ?? 0, rest),
      cacheReadTokens: input.cacheRead,
      cacheWriteTokens: input.cacheWrite,
    }
  }

  // V2 passes on each service's own way of counting.
  const { inputTokens = 0, outputTokens = 0, totalTokens = 0, reasoningTokens = 0 } = usage
  const cacheReadTokens = usage.cachedInputTokens ?? 0
  const cacheWriteTokens =
    numberAt(metadata, 'anthropic', 'cacheCreationInputTokens') +
    numberAt(metadata, 'bedrock', 'usage', 'cacheWriteInputTokens')
  const isCacheApart = dialect.api === 'converse' || metadata?.anthropic !== undefined
  const isReasoningApart = totalTokens >= inputTokens + outputTokens + reasoningTokens
  return {
    inputTokens: inputTokens + (isCacheApart ? cacheReadTokens + cacheWriteTokens : 0),
    outputTokens: outputTokens + (isReasoningApart ? reasoningTokens : 0),
    cacheReadTokens,
    cacheWriteTokens,
  }
}

function isV3(usage: UsageV2 | UsageV3): usage is UsageV3 {
  return isObject(usage.inputTokens)
}

type Path = (string | number)[]

function valueAt(root: unknown, path: Path): unknown {
  return path.reduce((value, key) => (value as Record<string, unknown> | undefined)?.[key], root)
}

function stringAt(root: unknown, ...path: Path): string | undefined {
  const value = valueAt(root, path)
  return typeof value === 'string' && value ? value : undefined
}

function numberAt(root: unknown, ...path: Path): number {
  return Number(valueAt(root, path)) || 0
}
