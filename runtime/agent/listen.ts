import { parseDuration } from '../../protocol/durations.js'
import type { Usage } from '../../protocol/models.js'
import { charge } from './budget.js'
import type { ChosenModel } from './providers/choose.js'
import { explainModelError, modelError } from './providers/errors.js'
import type { FinishReason, ModelEvent, ModelRequest } from './providers/provider.js'
import type { Run } from './run.js'
import { inModelSpan } from './spans.js'
import { runLimit, Stopwatch, type TimeLimit } from './stopwatch.js'

export interface Ending {
  reason: FinishReason
  detail?: string
  usage?: Partial<Usage>
}

/** Makes one request of a model and reads its reply, within the time limits. */
export async function listen(
  run: Run,
  model: ChosenModel,
  asked: Omit<ModelRequest, 'model' | 'signal'>,
  onEvent: (event: Exclude<ModelEvent, { type: 'finish' | 'progress' }>) => void,
): Promise<Ending> {
  const { streamFn, turnTimeout = '10m', stallTimeout = '5m' } = run.config
  const watch = new Stopwatch(run, [
    runLimit(run),
    limit('turnTimeout', turnTimeout, 'The model had not finished after'),
    { ...limit('stallTimeout', stallTimeout, 'The model sent nothing for'), sliding: true },
  ])
  const request = { ...asked, model: model.model, signal: watch.signal }
  const next = (given: ModelRequest) => model.stream(given)

  async function read(): Promise<Ending> {
    let ending: Ending | undefined
    for await (const event of streamFn ? streamFn(request, next) : next(request)) {
      watch.signal.throwIfAborted()
      watch.touch()
      if (event.type === 'finish') ending = event
      else if (event.type !== 'progress') onEvent(event)
    }
    if (!ending) throw incomplete("The model's reply broke off before its end.")
    return ending
  }

  return inModelSpan(run, model, async () => {
    try {
      return await watch.race(read())
    } catch (error) {
      throw explainModelError(error)
    } finally {
      watch.stop()
    }
  })
}

/** A call that is no part of the conversation, and of which only the text counts. It is charged. */
export async function askForText(
  run: Run,
  model: ChosenModel,
  asked: Omit<ModelRequest, 'model' | 'signal' | 'tools'>,
): Promise<Ending & { text: string }> {
  let text = ''
  const ending = await listen(run, model, { ...asked, tools: [] }, (event) => {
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
