import { deferred } from '../../protocol/deferred.js'
import { isFinal } from '../../protocol/entities.js'
import type { Chunk, StoredOutcome } from '../store/records.js'
import type { Writes } from '../store/store.js'

/** One wait for news. With no value, the news is only that the store should be read again. */
export interface Listening<Value> {
  next: Promise<Value | undefined>
  stop: () => void
}

class Topics<Value> {
  readonly #listeners = new Map<number, Map<string, Set<(value?: Value) => void>>>()

  listen(stream: number, key: string, signal: AbortSignal): Listening<Value> {
    const { promise, resolve } = deferred<Value | undefined>()
    const keys = this.#listeners.get(stream) ?? new Map<string, Set<(value?: Value) => void>>()
    const listeners = keys.get(key) ?? new Set()
    this.#listeners.set(stream, keys.set(key, listeners.add(resolve)))

    const giveUp = () => resolve(undefined)
    if (signal.aborted) giveUp()
    else signal.addEventListener('abort', giveUp)

    const stop = () => {
      signal.removeEventListener('abort', giveUp)
      if (listeners.delete(resolve) && listeners.size === 0) keys.delete(key)
      if (keys.size === 0 && this.#listeners.get(stream) === keys) this.#listeners.delete(stream)
    }
    return { next: promise, stop }
  }

  publish(stream: number, key: string, value: Value): void {
    for (const listener of this.#listeners.get(stream)?.get(key) ?? []) listener(value)
  }

  stir(streams: Iterable<number> = this.#listeners.keys()): void {
    for (const stream of streams) {
      for (const listeners of this.#listeners.get(stream)?.values() ?? []) {
        for (const listener of listeners) listener()
      }
    }
  }
}

/**
 * Tells those who wait that something has become durable. It keeps nothing for them: an observer
 * that falls behind reads from the store at its own pace.
 */
export class Live {
  readonly #chunks = new Topics<Chunk>()
  readonly #outcomes = new Topics<StoredOutcome>()

  nextChunk(stream: number, signal: AbortSignal): Listening<Chunk> {
    return this.#chunks.listen(stream, '', signal)
  }

  finalOutcome(stream: number, id: string, signal: AbortSignal): Listening<StoredOutcome> {
    return this.#outcomes.listen(stream, id, signal)
  }

  publish({ chunks, rows, erased }: Writes): void {
    for (const chunk of chunks) this.#chunks.publish(chunk.stream, '', chunk)
    for (const { table, stream, key, value } of rows) {
      if (table === 'outcomes' && value && isFinal(value.status)) {
        this.#outcomes.publish(stream, key, value)
      }
    }
    if (erased.length > 0) this.stir(erased)
  }

  /** Has the listeners of these streams, or of all, read the store again. */
  stir(streams?: number[]): void {
    this.#chunks.stir(streams)
    this.#outcomes.stir(streams)
  }
}
