import { addUsage } from '../../../protocol/log/usage.js'
import { parseDuration } from '../../../protocol/values.js'
import { digest } from '../digest.js'
import { charge } from '../loop/budget.js'
import { runLimit, Stopwatch, type TimeLimit } from '../loop/stopwatch.js'
import type { ChosenModel } from '../providers/choose.js'
import { explainModelError, faultOf, modelError, type ModelFault } from '../providers/errors.js'
import type { Ending, ModelRequest } from '../providers/provider.js'
import type { Run } from '../run.js'
import { Adapter } from './adapt/adapter.js'
import type { DesiredRequest, RequestFields } from './adapt/features.js'
import type { ContentEvent } from './reply-stream.js'
import { warn } from './warnings.js'

type Listener = (event: ContentEvent) => void

/** A finished reply, with the events that were buffered and not yet passed on. */
interface BufferedReply {
  ending: Ending
  events: ContentEvent[]
}

/** The default `turnTimeout`, as a multiple of `stallTimeout`. */
const STALLS_PER_TURN = 4
const MIN_TURN_MS = 1_200_000

/**
 * Gets one reply from a model. A refused request is adapted and sent again, unless some of its reply
 * has already been passed to `onEvent`.
 */
export async function requestReply(
  run: Run,
  adapter: Adapter,
  desired: DesiredRequest,
  onEvent: Listener,
): Promise<Ending> {
  let isShown = false
  let usage: Ending['usage']

  /** With `buffers`, the reply's events are held back, because the reply may be discarded. */
  async function ask(fields: RequestFields, buffers: boolean): Promise<BufferedReply> {
    const events: ContentEvent[] = []
    const { model } = adapter
    const listener: Listener = (event) => {
      isShown ||= !buffers
      if (buffers) events.push(event)
      else onEvent(event)
    }
    const label = { kind: 'model', name: model.model, provider: model.provider } as const
    const ending = await run.journal.request(run.limit, (onReceived) =>
      run.journal.around(label, () => streamReply(run, model, fields, listener, onReceived)),
    )
    usage = usage ? addUsage(usage, ending.usage) : ending.usage
    return { ending, events }
  }

  let reply: BufferedReply
  for (;;) {
    try {
      // A model that has declined before may decline again, in mid-reply.
      reply = await ask(adapter.toRequest(desired), adapter.isGuessing || adapter.declinedRuns > 0)
    } catch (error) {
      if (!isShown && adapter.adapt(error, desired)) continue
      throw error
    }
    if (!isDeclined(reply) || isShown || !adapter.adaptToDecline(desired)) break
  }

  async function isStillRefused(control: RequestFields): Promise<boolean> {
    const whole = await ask(control, true).catch((error: unknown) => {
      if (!faultOf(error).refused) throw error
    })
    if (!whole || isDeclined(whole)) return true
    reply = whole
    return false
  }

  if (!isDeclined(reply)) await adapter.accept(desired, isStillRefused)
  for (const event of reply.events) onEvent(event)
  return { ...reply.ending, usage }
}

function isDeclined({ ending }: BufferedReply): boolean {
  return ending.reason === 'refusal'
}

/** Sends one request to a model and reads its reply, within the time limits. */
async function streamReply(
  run: Run,
  model: ChosenModel,
  fields: RequestFields,
  onEvent: Listener,
  onReceived?: () => void,
): Promise<Ending> {
  const { streamFn, turnTimeout, stallTimeout = '5m' } = run.config
  const stall = limit('stallTimeout', stallTimeout, 'The model sent nothing for')
  const turnMs = turnTimeout ?? Math.max(MIN_TURN_MS, stall.milliseconds * STALLS_PER_TURN)
  const watch = new Stopwatch(run, [
    runLimit(run.remainingMs),
    limit('turnTimeout', turnMs, 'The model had not finished after'),
    { ...stall, sliding: true },
  ])
  const keepAlive = () => watch.touch()
  const whole = { ...fields, model: model.model, signal: watch.signal, keepAlive }
  const next = (given: ModelRequest) => model.stream(given)
  let ending: Ending | undefined

  async function read(): Promise<Ending> {
    for await (const event of streamFn ? streamFn(whole, next) : next(whole)) {
      watch.signal.throwIfAborted()
      watch.touch()
      onReceived?.()
      if (event.type === 'finish') ending = event
      else if (event.type === 'warning') warn(run, digest(event), event.message)
      else if (event.type !== 'progress') onEvent(event)
    }
    if (!ending) throw incomplete("The model's reply broke off before its end.")
    return ending
  }

  try {
    return await watch.race(read())
  } catch (thrown) {
    const error = explainModelError(thrown)
    if (!ending?.usage) throw error
    await charge(run, ending.usage)
    throw Object.assign(error, { spent: JSON.stringify(ending.usage) } satisfies ModelFault)
  } finally {
    watch.stop()
  }
}

/** A model call outside the conversation, such as for a summary. Its tokens count towards budgets. */
export async function askForText(
  run: Run,
  model: ChosenModel,
  desired: Omit<RequestFields, 'tools'>,
): Promise<Ending & { text: string }> {
  let text = ''
  const { providerOptions } = run.config
  const adapter = await Adapter.open(run, model)
  const request = { ...desired, providerOptions, tools: [] }
  const ending = await requestReply(run, adapter, request, (event) => {
    if (event.type === 'text') text += event.text
  })
  await charge(run, ending.usage)
  return { ...ending, text }
}

function limit(option: string, duration: unknown, fault: string): TimeLimit {
  const milliseconds = parseDuration(duration, option)
  const error = () => incomplete(`${fault} ${milliseconds} ms. Raise ${option} to allow more.`)
  return { milliseconds, error }
}

function incomplete(message: string): Error {
  return modelError('ERR_STREAM_INCOMPLETE', message, { retryable: true })
}
