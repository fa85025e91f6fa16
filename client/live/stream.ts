/** Reading a stream across reconnects: on the shared socket, or else by server-sent events. */
import { EventSourceParserStream } from 'eventsource-parser/stream'
import type { StreamEvent } from '../../protocol/log/events.js'
import type { LiveReads, ReadMonitor, WatchOptions } from './connection.js'
import { connectionLost, IDLE_TIMEOUT_MS, toResponse } from './shared-socket.js'
import { queryString, type Transport } from '../transport.js'

/** One or more whole commits. */
export interface EventBatch {
  events: StreamEvent[]
  /** Where to go on from. */
  offset: string
  /** Nothing later had been stored when this was sent. */
  upToDate: boolean
}

/** Which part of a stream to read. */
export interface ReadOptions extends WatchOptions {
  /** The default is `-1`, the start. */
  offset?: string
  /** With `false`, the read ends when it is up to date. */
  follow?: boolean
}

export type Route = { path: string; query?: Record<string, string> }

/** A read that an observation has begun. */
interface Opened {
  monitor: ReadMonitor
  /** Throws if the read must not go on from its offset. */
  beforeResuming(): Promise<void>
}

/** Gives each event once and in order. Once it has connected, it reconnects for as long as it takes. */
export async function* readStream(
  reads: LiveReads,
  { path, query }: Route,
  { offset = '-1', follow = true, ...options }: ReadOptions,
  opened?: Opened,
): AsyncGenerator<EventBatch> {
  const { signal } = options
  const monitor = opened?.monitor ?? reads.monitor(options)
  try {
    for (let isFirst = true; !signal?.aborted; isFirst = false) {
      try {
        if (!isFirst) await opened?.beforeResuming()
        for await (const batch of connect(reads, { path, query: { ...query, offset } }, signal)) {
          offset = batch.offset
          monitor.succeeded()
          yield batch
          if (batch.upToDate && !follow) return
        }
      } catch (error) {
        await monitor.failed(error)
      }
    }
  } catch (error) {
    if (!signal?.aborted) throw error
  } finally {
    monitor.end()
  }
}

/** The batches of one connection. It throws when that ends. */
async function* connect(
  { sharedSocket, transport }: LiveReads,
  route: Route,
  signal?: AbortSignal,
): AsyncGenerator<EventBatch, void> {
  const socket = await sharedSocket.connect()
  if (!socket) return yield* readEventStream(transport, route, signal)

  const path = route.path + queryString(route.query)
  for await (const { id: _, ...frame } of sharedSocket.read(socket, 'follow', path, signal)) {
    if ('events' in frame) yield frame
    else await transport.throwErrorOf(toResponse(frame))
  }
}

async function* readEventStream(
  transport: Transport,
  { path, query }: Route,
  signal?: AbortSignal,
): AsyncGenerator<EventBatch, void> {
  const connection = new AbortController()
  const disconnect = () => connection.abort()
  signal?.addEventListener('abort', disconnect)
  try {
    signal?.throwIfAborted()
    const call = { query: { ...query, live: 'sse' }, signal: connection.signal }
    yield* batchesOf(await transport.open(path, call), connection)
    throw connectionLost()
  } finally {
    signal?.removeEventListener('abort', disconnect)
    disconnect()
  }
}

/** Parses server-sent events. A batch is given only once the control event with its offset arrives. */
async function* batchesOf(
  response: Response,
  connection: AbortController,
): AsyncGenerator<EventBatch> {
  const reader = response.body
    ?.pipeThrough(new TextDecoderStream(), { signal: connection.signal })
    .pipeThrough(new EventSourceParserStream())
    .getReader()
  let events: StreamEvent[] = []

  while (reader) {
    const idleTimer = setTimeout(() => connection.abort(), IDLE_TIMEOUT_MS)
    const message = await reader.read().then(
      ({ value }) => value,
      () => undefined,
    )
    clearTimeout(idleTimer)
    if (!message) return

    if (message.event === 'data') events = events.concat(JSON.parse(message.data) as StreamEvent[])
    if (message.event !== 'control') continue
    const control = JSON.parse(message.data) as { streamNextOffset: string; upToDate?: boolean }
    yield { events, offset: control.streamNextOffset, upToDate: control.upToDate === true }
    events = []
  }
}
