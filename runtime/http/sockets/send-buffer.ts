import type { Socket } from './sockets.js'

/** Back-pressure for a WebSocket: it counts unsent bytes, so that a slow reader costs bounded memory. */
export class SendBuffer {
  #unsent = 0
  readonly #waiting: (() => void)[] = []
  #isReleasing = false

  constructor(
    private readonly socket: Socket,
    private readonly mostBytes: number,
  ) {
    socket.closed.addEventListener('abort', () => this.#waiting.splice(0).forEach((go) => go()))
  }

  get isFull(): boolean {
    return this.#unsent >= this.mostBytes
  }

  send(text: string): void {
    this.#unsent += text.length
    this.socket.send(text, () => {
      this.#unsent -= text.length
      this.#release()
    })
  }

  /** Resolves when there is room, or the socket has closed. */
  async room(): Promise<void> {
    if (!this.isFull || this.socket.closed.aborted) return
    await new Promise<void>((resolve) => this.#waiting.push(resolve))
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
