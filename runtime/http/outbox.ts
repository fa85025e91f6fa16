/**
 * Large replies, bounded in sum. A connection is handed one small piece at a time, when it has taken the
 * last. What it is still to get is in a cache that all readers share, and is read again if that has
 * dropped it. So a reader that stops costs one piece, however much it is owed.
 */
import { LRUCache } from 'lru-cache'
import type { Limits } from '../../protocol/limits.js'
import { streamGone } from '../engine/read/log.js'
import type { Part } from '../engine/read/spans.js'
import { Turns } from '../engine/read/turns.js'

export type Content = string | Buffer<ArrayBuffer>

export type Pieces = AsyncGenerator<Buffer<ArrayBuffer>, void>

/** Content that can be had again. */
export interface Bulk {
  /** The same for the same content. */
  key: string
  /** About how long it is. */
  size: number
  read: () => Content
  /** It must not refer to what `read` does, or a slow reader would hold that in memory. */
  reread: () => Promise<Content>
}

/** Content that is no longer than this is sent at once. */
export const PIECE_BYTES = 64 * 1024

/** The bounds on what is cached, held and unsent, each in times `limits.observerBytes`. */
const PAGES = 32
const LOADS_AT_ONCE = 4
/** A reader that has taken nothing for this long may lose a reply that cannot be had again. */
const STALLED_MS = 2000

interface Held {
  bytes?: Buffer<ArrayBuffer>
  movedAt: number
}

export class Outbox {
  /** What all live sockets have been given and have not sent yet, and how much that should be at most. */
  readonly unsent: { bytes: number; most: number }
  readonly #cache: LRUCache<string | object, Buffer<ArrayBuffer>>
  readonly #turns = new Turns(LOADS_AT_ONCE)
  readonly #held = new Set<Held>()
  #heldBytes = 0

  constructor({ observerBytes }: Pick<Limits, 'observerBytes'>) {
    const most = PAGES * Math.max(observerBytes, PIECE_BYTES)
    this.unsent = { bytes: 0, most }
    this.#cache = new LRUCache({
      maxSize: most,
      sizeCalculation: ({ length }) => Math.min(Math.max(length, 1), most),
      ttl: 10_000,
      ttlAutopurge: true,
      updateAgeOnGet: true,
    })
  }

  /** The pieces of some content, and its length. */
  send(workspace: string, { key, read, reread }: Bulk): { pieces: Pieces; length: number } {
    const bytes = this.#cache.get(key) ?? toBuffer(read())
    this.#cache.set(key, bytes)
    return { pieces: this.#pieces(workspace, key, reread, bytes.length), length: bytes.length }
  }

  /** The text of some parts if that is short, and else its pieces. */
  async join(workspace: string, parts: readonly Part[]): Promise<string | Pieces> {
    let text = ''
    for (const part of parts) {
      text += await this.#turns.run(workspace, part, ({ length }) => length)
      if (text.length > PIECE_BYTES) return this.#joined(workspace, parts)
    }
    return text
  }

  /** The pieces of a text that cannot be had again. They fail if room is needed and it has stalled. */
  hold(workspace: string, text: string): { pieces: Pieces; length: number } {
    const now = performance.now()
    for (const each of this.#held) {
      if (this.#heldBytes <= this.unsent.most) break
      if (now - each.movedAt >= STALLED_MS) this.#release(each)
    }
    const held = { bytes: Buffer.from(text), movedAt: now }
    this.#held.add(held)
    this.#heldBytes += held.bytes.length
    return { pieces: this.#heldPieces(workspace, held), length: held.bytes.length }
  }

  async *#joined(workspace: string, parts: readonly Part[]): Pieces {
    for (const part of parts) yield* this.#pieces(workspace, part, part)
  }

  async *#pieces(
    workspace: string,
    key: string | object,
    load: () => Content | Promise<Content>,
    length?: number,
  ): Pieces {
    const cut = (bytes: Buffer, at: number) => {
      if (bytes.length !== (length ??= bytes.length)) throw streamGone()
      return copy(bytes, at)
    }
    const loadAt = async (at: number) => {
      const bytes = this.#cache.get(key) ?? toBuffer(await load())
      if (at + PIECE_BYTES < bytes.length) this.#cache.set(key, bytes)
      return cut(bytes, at)
    }
    // A reader has one turn for all that it takes at once. In turns by the piece, many readers would
    // push each other's content out of the cache.
    const pieceAt = (at: number) => {
      const cached = at > 0 && this.#cache.get(key)
      const work = () => loadAt(at)
      // Where the length was not given, the first load finds it.
      const size = length ?? (() => length ?? 0)
      return cached ? cut(cached, at) : this.#turns.run(workspace, work, size)
    }
    for (let at = 0; at < (length ?? 1); at += PIECE_BYTES) yield await pieceAt(at)
  }

  async *#heldPieces(workspace: string, held: Held): Pieces {
    const pieceAt = (at: number) => {
      if (!held.bytes) throw new Error('The reader has stalled, and its reply has been dropped.')
      held.movedAt = performance.now()
      return copy(held.bytes, at)
    }
    try {
      for (let at = 0, length = held.bytes?.length ?? 1; at < length; at += PIECE_BYTES) {
        const work = () => pieceAt(at)
        yield await this.#turns.run(workspace, work, PIECE_BYTES)
      }
    } finally {
      this.#release(held)
    }
  }

  #release(held: Held): void {
    this.#heldBytes -= held.bytes?.length ?? 0
    held.bytes = undefined
    this.#held.delete(held)
  }
}

/** A body that asks for a piece only when its connection has taken the last. */
export function bodyOf(
  pieces: AsyncGenerator<Uint8Array, void>,
  onCancel?: () => void,
): ReadableStream<Uint8Array> {
  let isCancelled = false
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await pieces.next()
        if (isCancelled) return
        if (done) controller.close()
        else controller.enqueue(value)
      },
      cancel() {
        isCancelled = true
        onCancel?.()
        void pieces.return()
      },
    },
    { highWaterMark: 0 },
  )
}

function toBuffer(content: Content): Buffer<ArrayBuffer> {
  return typeof content === 'string' ? Buffer.from(content) : content
}

/** A view of the buffer would hold all of it in memory. */
function copy(bytes: Buffer, at: number): Buffer<ArrayBuffer> {
  return Buffer.from(bytes.subarray(at, at + PIECE_BYTES))
}
