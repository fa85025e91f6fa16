/** What every live read has in common: the shared line, trying again, and saying how it goes. */
import { WakelogError } from '../protocol/errors.js'
import { Listeners, type Unsubscribe } from './collection.js'
import { Line } from './shared-socket.js'
import { isPassing, pause, type Transport } from './transport.js'

/** How a client's live reads are doing. It is `idle` while there are none. */
export interface Connection {
  readonly status: 'idle' | 'connecting' | 'connected' | 'reconnecting'
  /** Calls the listener when the status changes. */
  subscribe(listener: (status: Connection['status']) => void): Unsubscribe
}

type Status = Connection['status']

/** One live read, from when it begins until `end` is called. */
export interface Watch {
  /** Something has come from the server. */
  succeeded(): void
  /** Pauses before another attempt, or throws the error if none would help. */
  failed(error: unknown): Promise<void>
  end(): void
}

export interface WatchOptions {
  signal?: AbortSignal
  /** Told when the connection is lost, and when it is back. */
  onConnection?: (connected: boolean) => void
}

const worstFirst = ['reconnecting', 'connected', 'connecting'] as const

export class LiveReads implements Connection {
  readonly line: Line
  status: Status = 'idle'
  readonly #counts = { idle: 0, connecting: 0, connected: 0, reconnecting: 0 }
  readonly #listeners = new Listeners<Status>()

  constructor(readonly transport: Transport) {
    this.line = new Line(transport)
  }

  readonly subscribe: Connection['subscribe'] = (listener) => this.#listeners.add(listener)

  /** A read gives up on a server that it has never reached. After that it waits for it for ever. */
  watch({ signal, onConnection }: WatchOptions, hasReached = false): Watch {
    const release = this.line.hold()
    let status: Status = 'idle'
    let [failures, deadline, hasRefreshed, isOver] = [0, Infinity, false, false]

    const become = (next: Status) => {
      const before = status
      if (next === before || isOver) return
      this.#count(before, (status = next))
      if (next === 'reconnecting') onConnection?.(false)
      if (next === 'connected' && before === 'reconnecting') onConnection?.(true)
    }
    const end = () => {
      if (isOver) return
      signal?.removeEventListener('abort', end)
      become('idle')
      isOver = true
      release()
    }
    become('connecting')
    signal?.addEventListener('abort', end)

    return {
      succeeded: () => {
        ;[failures, hasRefreshed, hasReached] = [0, false, true]
        become('connected')
      },
      failed: async (error) => {
        signal?.throwIfAborted()
        if (this.transport.mayRefresh(error) && !hasRefreshed) return void (hasRefreshed = true)
        if (failures === 0) deadline = Date.now() + this.transport.retryMs
        // A token function that throws may be cut off from its own server just as we are.
        const mayPass = isPassing(error) || (hasReached && !(error instanceof WakelogError))
        if (!mayPass || (!hasReached && Date.now() >= deadline)) throw error
        if (hasReached) become('reconnecting')
        await pause(failures++, signal)
      },
      end,
    }
  }

  #count(from: Status, to: Status): void {
    this.#counts[from]--
    this.#counts[to]++
    const status = worstFirst.find((each) => this.#counts[each] > 0) ?? 'idle'
    if (status !== this.status) this.#listeners.tell((this.status = status))
  }
}
