import { PIECE_BYTES, type Outbox, type Pieces } from '../outbox.js'
import type { WebSocketEnd } from './sockets.js'

/** A message whose middle comes in pieces. */
export interface LongMessage {
  start: string
  pieces: Pieces
  length: number
  end: string
}

/** Back-pressure for a WebSocket: it counts unsent bytes, so that a slow reader costs bounded memory. */
export class SendBuffer {
  #unsent = 0
  readonly #waiting: (() => void)[] = []
  #isReleasing = false
  /** A long message that is being sent, and the messages behind it. */
  readonly #queue: (string | LongMessage)[] = []

  constructor(
    private readonly socket: WebSocketEnd,
    private readonly mostBytes: number,
    /** While all sockets together are over their bound, each has room for only one piece. */
    private readonly all: Outbox['unsent'] = { bytes: 0, most: Infinity },
  ) {
    socket.closed.addEventListener('abort', () => this.#waiting.splice(0).forEach((go) => go()))
  }

  get isFull(): boolean {
    const isCrowded = this.all.bytes >= this.all.most
    return this.#unsent >= (isCrowded ? Math.min(PIECE_BYTES, this.mostBytes) : this.mostBytes)
  }

  send(message: string | LongMessage): void {
    this.#unsent += message.length
    if (typeof message === 'string') this.all.bytes += message.length
    if (typeof message === 'string' && this.#queue.length === 0) this.#sendText(message)
    else if (this.#queue.push(message) === 1) void this.#sendQueue()
  }

  /** Resolves when there is room, or the socket has closed. */
  async room(): Promise<void> {
    if (!this.isFull || this.socket.closed.aborted) return
    await new Promise<void>((resolve) => this.#waiting.push(resolve))
  }

  #sendText(text: string): void {
    const { length } = text
    this.socket.send(text, () => {
      this.all.bytes -= length
      this.#onSent(length)
    })
  }

  async #sendQueue(): Promise<void> {
    for (let message; (message = this.#queue[0]) !== undefined; this.#queue.shift()) {
      if (typeof message === 'string') this.#sendText(message)
      else await this.#sendLong(message)
    }
  }

  async #sendLong({ start, pieces, length, end }: LongMessage): Promise<void> {
    const { socket } = this
    try {
      void socket.sendFragment(start, false)
      for await (const piece of pieces) {
        if (socket.closed.aborted) return
        await socket.sendFragment(piece, false)
      }
      await socket.sendFragment(end, true)
      this.#onSent(length)
    } catch {
      // Half a message cannot be taken back. The client connects again, and is told the cause then.
      socket.close()
    }
  }

  #onSent(length: number): void {
    this.#unsent -= length
    this.#release()
  }

  /** Wakes one waiting sender at a time, since the first may fill the buffer again. */
  #release(): void {
    if (this.#isReleasing || this.isFull || this.#waiting.length === 0) return
    this.#isReleasing = true
    this.#waiting.shift()?.()
    setImmediate(() => {
      this.#isReleasing = false
      this.#release()
    })
  }
}
