import { deferred } from '../../../support/deferred.js'
import { isFinal } from '../../../protocol/api/entities.js'
import type { Chunk } from '../../store/records/streams.js'
import type { StoredOutcome } from '../../store/records/wakes.js'
import type { Writes } from '../../store/store.js'

/** A call with no value says only that the store should be read again. */
type Listener<Value> = (value?: Value) => void

type Stop = () => void

/** A wait for one notification. */
export interface Listening<Value> {
  next: Promise<Value | undefined>
  stop: Stop
}

class Topics<Value> {
  readonly #listeners = new Map<number, Map<string, Set<Listener<Value>>>>()

  listen(stream: number, key: string, listener: Listener<Value>): Stop {
    const keys = this.#listeners.get(stream) ?? new Map<string, Set<Listener<Value>>>()
    const listeners = keys.get(key) ?? new Set()
    this.#listeners.set(stream, keys.set(key, listeners.add(listener)))

    return () => {
      if (listeners.delete(listener) && listeners.size === 0) keys.delete(key)
      if (keys.size === 0 && this.#listeners.get(stream) === keys) this.#listeners.delete(stream)
    }
  }

  /** Listens for one notification, or until the signal fires. */
  once(stream: number, key: string, signal: AbortSignal): Listening<Value> {
    const { promise, resolve } = deferred<Value | undefined>()
    const stopListening = this.listen(stream, key, resolve)
    const onAbort = () => resolve(undefined)
    if (signal.aborted) onAbort()
    else signal.addEventListener('abort', onAbort)

    const stop = () => {
      signal.removeEventListener('abort', onAbort)
      stopListening()
    }
    return { next: promise, stop }
  }

  get streams(): ReadonlyMap<number, unknown> {
    return this.#listeners
  }

  publish(stream: number, key: string, value: Value): void {
    for (const listener of this.#listeners.get(stream)?.get(key) ?? []) listener(value)
  }

  markDirty(streams: Iterable<number> = this.#listeners.keys()): void {
    for (const stream of streams) {
      for (const listeners of this.#listeners.get(stream)?.values() ?? []) {
        for (const listener of listeners) listener()
      }
    }
  }
}

/**
 * Publishes durable writes to listeners in this process. It buffers nothing for them: an observer
 * that falls behind reads from the store at its own pace.
 */
export class Live {
  readonly #chunks = new Topics<Chunk>()
  readonly #outcomes = new Topics<StoredOutcome>()
  /** Revisions belong to no stream, so their listeners are under stream 0, by workspace. */
  readonly #revisions = new Topics<true>()

  onChunk(stream: number, listener: Listener<Chunk>): Stop {
    return this.#chunks.listen(stream, '', listener)
  }

  finalOutcome(stream: number, id: string, signal: AbortSignal): Listening<StoredOutcome> {
    return this.#outcomes.once(stream, id, signal)
  }

  /** Waits until some entity or request of a workspace may have changed. */
  nextRevision(workspace: string, signal: AbortSignal): Listening<true> {
    return this.#revisions.once(0, workspace, signal)
  }

  publish({ streams, chunks, rows, erased }: Writes): void {
    for (const { record } of streams) this.#revisions.publish(0, record.workspace, true)
    for (const chunk of chunks) this.#chunks.publish(chunk.stream, '', chunk)
    for (const { table, stream, key, value } of rows) {
      if (table === 'outcomes' && value && isFinal(value.status)) {
        this.#outcomes.publish(stream, key, value)
      }
    }
    if (erased.length > 0) this.markDirty(erased)
  }

  /** Has the listeners of these streams, or of all, read the store again. */
  markDirty(streams?: number[]): void {
    this.markStreamsDirty(streams)
    this.markListsDirty()
  }

  markStreamsDirty(streams?: number[]): void {
    this.#chunks.markDirty(streams)
    this.#outcomes.markDirty(streams)
  }

  markListsDirty(): void {
    this.#revisions.markDirty()
  }

  /** The streams that somebody listens to. */
  streams(): Set<number> {
    return new Set([...this.#chunks.streams.keys(), ...this.#outcomes.streams.keys()])
  }

  has(stream: number): boolean {
    return this.#chunks.streams.has(stream) || this.#outcomes.streams.has(stream)
  }

  get hasLists(): boolean {
    return this.#revisions.streams.size > 0
  }
}
