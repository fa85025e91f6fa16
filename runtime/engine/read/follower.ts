/** Reading a stream live. Long polls, server-sent events and WebSockets all use this. */
import type { Chunk } from '../../store/records/streams.js'
import type { Live } from './live.js'
import { linesToArray } from './log.js'

/** A place in a stream. */
export interface Position {
  stream: number
  offset: number
}

/** The events of whole transactions, and the position after them. */
export interface Page extends Position {
  /** Where the events begin. */
  from: number
  /** The events, as a JSON array. */
  json: string
  isEmpty: boolean
  upToDate: boolean
}

/** Leaves out of a page what its reader may not see. */
interface Projection {
  page(page: Page): Promise<Page>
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
    private readonly view?: Projection,
  ) {
    this.#stopListening = live.onChunk(stream, (chunk) => this.#onChunk(chunk))
    signal.addEventListener('abort', this.#onAbort)
  }

  /** Waits for events after an offset. The page is empty only once the signal has fired. */
  next(offset: number): Promise<Page> {
    return this.view ? this.#nextShown(offset, this.view) : this.#next(offset)
  }

  /** Events that the view hides move the offset on, and the wait goes on too. */
  async #nextShown(start: number, view: Projection): Promise<Page> {
    for (let offset = start; ;) {
      const page = await view.page(await this.#next(offset))
      if (!page.isEmpty || this.signal.aborted) return page
      offset = page.offset
    }
  }

  async #next(offset: number): Promise<Page> {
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
  if (!page) pages.set(chunk, (page = toPage(stream, chunk.from, chunk.lines, chunk.to, true)))
  return page
}

export function toPage(
  stream: number,
  from: number,
  lines: string,
  offset: number,
  upToDate: boolean,
): Page {
  return { stream, from, offset, json: linesToArray(lines), isEmpty: lines === '', upToDate }
}
