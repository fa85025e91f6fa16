/** Reading a stream live. Long polls, server-sent events and WebSockets all use this. */
import type { Chunk } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import type { Live } from './live.js'
import { linesFrom, linesToArray, streamGone } from './log.js'

/** A place in a stream. */
export interface Position {
  stream: number
  offset: number
}

/** The events of whole transactions, and the position after them. */
export interface Page extends Position {
  /** The events, as a JSON array. */
  json: string
  isEmpty: boolean
  upToDate: boolean
}

/** The events after a position, until `bytes` is passed. */
export async function readPage(store: Reader, position: Position, bytes: number): Promise<Page> {
  const { stream, offset } = position
  const record = await store.stream(stream)
  if (!record) throw streamGone()

  const chunks = offset < record.head ? await store.chunks(stream, offset, bytes) : []
  const lines = chunks.map((chunk) => linesFrom(chunk, offset)).join('\n')
  const end = chunks.at(-1)?.to ?? offset
  return toPage(stream, lines, end, end >= record.head)
}

/**
 * Reads a stream page after page, until a signal fires. One that keeps up is handed each chunk as
 * it becomes durable. One that falls behind reads the store, so back-pressure needs no buffer.
 */
export class Follower {
  /** Where the stream ends, while it is certain that nothing has been missed. */
  #end?: number
  #notifications = 0
  #resolve?: (page?: Page) => void
  readonly #onAbort = () => this.#resolve?.()
  readonly #stopListening: () => void

  constructor(
    private readonly stream: number,
    private readonly read: (position: Position) => Promise<Page>,
    live: Pick<Live, 'onChunk'>,
    private readonly signal: AbortSignal,
  ) {
    this.#stopListening = live.onChunk(stream, (chunk) => this.#onChunk(chunk))
    signal.addEventListener('abort', this.#onAbort)
  }

  /** Waits for events after an offset. The page is empty only once the signal has fired. */
  async next(offset: number): Promise<Page> {
    const { stream, signal } = this
    for (;;) {
      if (this.#end === offset && !signal.aborted) {
        const page = await new Promise<Page | undefined>((resolve) => (this.#resolve = resolve))
        if (page) return page
      }

      const notifications = this.#notifications
      const page = await this.read({ stream, offset })
      if (page.upToDate && notifications === this.#notifications) this.#end = page.offset
      if (!page.isEmpty || signal.aborted) return page
    }
  }

  close(): void {
    this.#stopListening()
    this.signal.removeEventListener('abort', this.#onAbort)
  }

  #onChunk(chunk?: Chunk): void {
    const follows = chunk !== undefined && chunk.from === this.#end
    this.#notifications++
    this.#end = follows ? chunk.to : undefined
    this.#resolve?.(follows ? pageOf(this.stream, chunk) : undefined)
    this.#resolve = undefined
  }
}

/** All the followers of a chunk share its page. */
const pages = new WeakMap<Chunk, Page>()

function pageOf(stream: number, chunk: Chunk): Page {
  let page = pages.get(chunk)
  if (!page) pages.set(chunk, (page = toPage(stream, chunk.lines, chunk.to, true)))
  return page
}

function toPage(stream: number, lines: string, offset: number, upToDate: boolean): Page {
  return { stream, offset, json: linesToArray(lines), isEmpty: lines === '', upToDate }
}
