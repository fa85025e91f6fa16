/** Reading a stream over HTTP, across reconnects. */
import { EventSourceParserStream } from 'eventsource-parser/stream'
import { WakelogError } from '../protocol/errors.js'
import type { StreamEvent } from '../protocol/events.js'
import { isPassing, pause, type Transport } from './transport.js'

/** One or more whole commits. */
export interface EventBatch {
  events: StreamEvent[]
  /** Where to go on from. */
  offset: string
  /** Nothing later had been stored when this was sent. */
  upToDate: boolean
}

/** Which part of a stream to read. */
export interface ReadOptions {
  /** The default is `-1`, the start. */
  offset?: string
  /** With `false`, the read ends when it is up to date. */
  follow?: boolean
  signal?: AbortSignal
  /** Told when the connection is lost, and when it is back. */
  onConnection?: (connected: boolean) => void
}

export type Route = { path: string; query?: Record<string, string> }

/** The server speaks every 20 seconds, so a longer silence is a dead connection. */
const SILENCE_MS = 45_000

/** Gives each event once and in order. Once it has connected, it reconnects for as long as it takes. */
export async function* readStream(
  transport: Transport,
  { path, query }: Route,
  { offset = '-1', follow = true, signal, onConnection }: ReadOptions,
): AsyncGenerator<EventBatch> {
  let isFirst = true
  for (let failures = 0; !signal?.aborted; failures++) {
    const connection = new AbortController()
    const hangUp = () => connection.abort()
    signal?.addEventListener('abort', hangUp)

    try {
      const open = () =>
        transport.open(path, {
          query: { ...query, offset, live: 'sse' },
          signal: connection.signal,
        })
      const response = await (isFirst ? transport.retry(open, { signal }) : open())
      if (!isFirst) onConnection?.(true)
      isFirst = false

      for await (const batch of batchesOf(response, hangUp)) {
        offset = batch.offset
        failures = 0
        yield batch
        if (batch.upToDate && !follow) return
      }
      onConnection?.(false)
    } catch (error) {
      if (signal?.aborted) return
      if (isFirst || (error instanceof WakelogError && !isPassing(error))) throw error
    } finally {
      signal?.removeEventListener('abort', hangUp)
      hangUp()
    }
    await pause(failures, signal).catch(() => {})
  }
}

/** Events count only once the offset after them has come too. It ends when the connection does. */
async function* batchesOf(response: Response, hangUp: () => void): AsyncGenerator<EventBatch> {
  const reader = response.body
    ?.pipeThrough(new TextDecoderStream())
    .pipeThrough(new EventSourceParserStream())
    .getReader()
  let events: StreamEvent[] = []

  while (reader) {
    const silence = setTimeout(hangUp, SILENCE_MS)
    const message = await reader.read().then(
      ({ value }) => value,
      () => undefined,
    )
    clearTimeout(silence)
    if (!message) return

    if (message.event === 'data') events = events.concat(JSON.parse(message.data) as StreamEvent[])
    if (message.event !== 'control') continue
    const control = JSON.parse(message.data) as { streamNextOffset: string; upToDate?: boolean }
    yield { events, offset: control.streamNextOffset, upToDate: control.upToDate === true }
    events = []
  }
}
