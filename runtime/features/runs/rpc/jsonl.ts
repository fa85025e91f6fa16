/** JSON lines: a call on each line in, an event on each line out. */
import type { AgentsClient, RunOptions } from '../../../../client/index.js'
import { parseJson } from '../../../../protocol/decode.js'
import { deferred } from '../../../../support/deferred.js'
import { toFailure, WakelogError } from '../../../../protocol/errors.js'
import { isObject } from '../../../../support/json.js'
import { overLimit, type Limits } from '../../../../protocol/limits.js'
import { unknownKey } from '../../../../support/suggest.js'
import { eventNow, type RunEvent } from './events.js'
import { readLines, type Line } from './lines.js'
import { callMethod } from './methods.js'

export interface JsonlOptions {
  client: AgentsClient
  limits: Limits
  /** For each `run` and `start`, under its own params. */
  defaults: RunOptions
  write(event: RunEvent & { id?: unknown }): void | Promise<void>
}

/** Resolves when the input has ended and every call has its `result` or its `error`. */
export async function serveLines(
  input: AsyncIterable<Uint8Array>,
  options: JsonlOptions,
): Promise<void> {
  const { limits } = options
  const tooLong = () => overLimit('The line is too long', 'messageBytes', limits)
  const open = new Set<Promise<void>>()

  for await (const line of readLines(input, 2 * limits.messageBytes, tooLong)) {
    if ('text' in line && line.text.trim() === '') continue
    const waiting = deferred<void>()
    const call = answer(line, options, () => waiting.resolve()).finally(() => open.delete(call))
    open.add(call)
    // Calls take effect in the order of their lines, and wait side by side.
    await Promise.race([call, waiting.promise])
  }
  await Promise.all(open)
}

async function answer(line: Line, options: JsonlOptions, onWaiting: () => void): Promise<void> {
  const { client, defaults } = options
  const what = `Line ${line.number}`
  let id: unknown
  const emit = (event: RunEvent) => options.write({ ...event, id })

  try {
    if ('error' in line) throw line.error
    const call = parseJson(line.text, what)
    id = isObject(call) ? call.id : undefined
    if (!isObject(call) || typeof call.method !== 'string') {
      const message = `${what} is no call. Write it like {"method": "run", "params": {"task": "..."}}.`
      throw new WakelogError('INVALID_REQUEST', message)
    }
    const unknown = unknownKey(call, ['id', 'method', 'params', 'jsonrpc'])
    if (unknown) throw new WakelogError('INVALID_REQUEST', `${what} has an ${unknown}`)

    const { method, params = {} } = call
    const starts = (method === 'run' || method === 'start') && isObject(params)
    const all = starts ? { ...defaults, ...params } : params
    await emit(eventNow('result', await callMethod({ client, emit, onWaiting }, method, all)))
  } catch (error) {
    await emit(eventNow('error', { ...toFailure(error, 'INTERNAL'), line: line.number }))
  }
}
