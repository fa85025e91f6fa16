/** What all live reads share: the WebSocket, retries with backoff, and the connection status. */
import { WakelogError } from '../../protocol/errors.js'
import { Listeners, type Unsubscribe } from './collection.js'
import { SharedSocket } from './shared-socket.js'
import { isTransient, backOff, type Transport } from '../transport.js'

/** How a client's live reads are doing. It is `idle` with none, and `reconnecting` after a failure. */
export interface Connection {
  readonly status: 'idle' | 'connecting' | 'connected' | 'reconnecting'
  /** Calls the listener when the status changes. */
  subscribe(listener: (status: Connection['status']) => void): Unsubscribe
}

type Status = Connection['status']

/** Tracks the successes and failures of one live read, until `end` is called. */
export interface ReadMonitor {
  /** Call it whenever data arrives. */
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
  readonly sharedSocket: SharedSocket
  status: Status = 'idle'
  readonly #counts = { idle: 0, connecting: 0, connected: 0, reconnecting: 0 }
  readonly #listeners = new Listeners<Status>()

  constructor(readonly transport: Transport) {
    this.sharedSocket = new SharedSocket(transport)
  }

  readonly subscribe: Connection['subscribe'] = (listener) => this.#listeners.add(listener)

  /** A read that has never connected gives up after `retryMs`. One that has retries for ever. */
  monitor({ signal, onConnection }: WatchOptions): ReadMonitor {
    const release = this.sharedSocket.hold()
    let status: Status = 'idle'
    let hasConnected = false
    let [failures, deadline, hasRefreshed, isOver] = [0, Infinity, false, false]

    const setStatus = (next: Status) => {
      const before = status
      if (next === before || isOver) return
      this.#count(before, (status = next))
      // A read that has never connected has no connection to lose.
      if (!hasConnected) return
      if (next === 'reconnecting') onConnection?.(false)
      if (next === 'connected' && before === 'reconnecting') onConnection?.(true)
    }
    const end = () => {
      if (isOver) return
      signal?.removeEventListener('abort', end)
      setStatus('idle')
      isOver = true
      release()
    }
    setStatus('connecting')
    signal?.addEventListener('abort', end)

    return {
      succeeded: () => {
        setStatus('connected')
        ;[failures, hasRefreshed, hasConnected] = [0, false, true]
      },
      failed: async (error) => {
        signal?.throwIfAborted()
        if (this.transport.mayRefresh(error) && !hasRefreshed) return void (hasRefreshed = true)
        if (failures === 0) deadline = Date.now() + this.transport.retryMs
        // A token function may throw because its own server is as unreachable as ours, so retry.
        const mayBeTransient =
          isTransient(error) || (hasConnected && !(error instanceof WakelogError))
        if (!mayBeTransient || (!hasConnected && Date.now() >= deadline)) throw error
        setStatus('reconnecting')
        await backOff(failures++, signal)
      },
      end,
    }
  }

  #count(from: Status, to: Status): void {
    this.#counts[from]--
    this.#counts[to]++
    const status = worstFirst.find((each) => this.#counts[each] > 0) ?? 'idle'
    if (status !== this.status) this.#listeners.emit((this.status = status))
  }
}
