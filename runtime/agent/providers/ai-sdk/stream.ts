/** An AI SDK language model as a provider. Only `doStream` is called, so the SDK retries nothing. */
import { quote, WakelogError } from '../../../../protocol/errors.js'
import type { LanguageModel } from '../../../../protocol/language-model.js'
import { modelError } from '../errors.js'
import type { ModelEvent, ModelRequest } from '../provider.js'
import { toCall } from './call.js'
import { dialectOf, type Dialect } from './dialect.js'
import { reasonIn, toEnding, toError } from './ending.js'
import { ReplyReader } from './reply.js'
import type { Finish, StreamPart, Warning } from './specification.js'

/** Some warnings quote a whole part of the prompt. */
const WARNING_LENGTH = 400

export async function* stream(
  request: ModelRequest,
  model: LanguageModel,
): AsyncIterable<ModelEvent> {
  checkVersion(model)
  const dialect = dialectOf(model, request)
  if ((request.thinking || request.thinkingOff) && dialect.version !== 'v4') {
    const message = `"thinking" is left out, because ${model.modelId} is an AI SDK model of specification ${dialect.version}, which has no such setting. Set it in "providerOptions".`
    yield { type: 'warning', message }
  }

  // Some packages keep their connection open when their stream is cancelled.
  const done = new AbortController()
  const options = {
    ...toCall(request, dialect),
    abortSignal: AbortSignal.any([request.signal, done.signal]),
    // A chunk that makes no other part, such as a ping, still shows that the reply has not stalled.
    includeRawChunks: true,
  }
  try {
    // Each version has its own types, which the published `LanguageModel` cannot name.
    const result = await model.doStream(options as never)
    yield* read(result.stream as AsyncIterable<StreamPart>, dialect)
  } finally {
    done.abort()
  }
}

function checkVersion({ specificationVersion: version, modelId }: LanguageModel): void {
  if (['v2', 'v3', 'v4'].includes(version)) return
  const message = `The AI SDK model ${quote(modelId)} is of specification ${version}. Use a release of its provider package for AI SDK 5, 6 or 7, whose models are v2, v3 or v4.`
  throw new WakelogError('ERR_CONFIG', message)
}

async function* read(
  parts: AsyncIterable<StreamPart>,
  dialect: Dialect,
): AsyncIterable<ModelEvent> {
  const reply = new ReplyReader(dialect)
  let chunk: unknown
  let rawReason: string | undefined
  let finish: Finish | undefined
  let awaitsApproval = false

  for await (const part of parts) {
    yield { type: 'progress' }
    if (part.type === 'error') throw toError(part.error, chunk)
    if (part.type === 'stream-start') yield* (part.warnings ?? []).map(toWarning)
    else if (part.type === 'finish') finish = part
    else if (part.type === 'tool-approval-request') awaitsApproval = true
    else if (part.type === 'raw') {
      chunk = part.rawValue
      rawReason = reasonIn(chunk) ?? rawReason
    } else yield* reply.read(part)
  }

  const ending = finish && toEnding(finish, rawReason, dialect)
  if (!ending) return
  const { error, ...fields } = ending
  yield* reply.end()
  if (ending.reason === 'length') yield* reply.unfinishedCalls()
  yield { type: 'finish', ...fields }
  if (error) throw error
  if (awaitsApproval) {
    const message =
      "The model's service asks for approval of a tool that it runs itself, which cannot be given. Turn that approval off, or give the agent the tool."
    throw modelError('ERR_UNEXPECTED_STOP', message, { retryable: false })
  }
}

function toWarning({ type, feature, setting, details, message }: Warning): ModelEvent {
  const subject = feature ?? setting
  const text = [subject && `${subject} (${type})`, details ?? message].filter(Boolean).join(': ')
  const shown = `The AI SDK warns: ${text || type}`.slice(0, WARNING_LENGTH).toWellFormed()
  return { type: 'warning', message: shown }
}
