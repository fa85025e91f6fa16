import { messageOf, WakelogError } from '../../../protocol/errors.js'
import { RpcEndpoint } from '../../../protocol/work/rpc-endpoint.js'
import { KnownSnapshots } from '../../../protocol/work/snapshots.js'
import {
  BEATS_PER_LEASE,
  longestMessage,
  type Hello,
  type ServerMethods,
  type Welcome,
  type WorkerMethods,
} from '../../../protocol/work/workers.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Socket } from '../../http/sockets/sockets.js'
import { checkHello } from './checks.js'
import type { ServedSession } from './served-session.js'

export interface LinkOwner {
  limits: Limits
  leaseMs: number
  register(hello: Hello): Promise<Welcome>
  reclaim: ServerMethods['reclaim']
  /** The worker has begun or ceased to take wakes. */
  changed(): void
  closed(reason: string): void
}

/** The connection of a worker or a thread. It is their lease: once it closes, they are fenced. */
export class Link {
  readonly endpoint: RpcEndpoint<WorkerMethods, ServerMethods>
  readonly wakes = new Map<number, ServedSession>()
  readonly snapshots: KnownSnapshots
  name = 'unknown'
  protocol = 0
  /** The version of each type that it runs. */
  versions = new Map<string, number>()
  /** How many wakes it takes at once. It takes none before it is ready, or after it has left. */
  capacity = 0
  /** Its wakes that are not just waiting. */
  load = 0
  isClosed = false
  readonly #beating: ReturnType<typeof setInterval>
  #silentBeats = 0
  #count = 0

  constructor(
    /** A thread serves every workspace, and has the empty string here. */
    readonly workspace: string,
    private readonly socket: Socket,
    private readonly owner: LinkOwner,
  ) {
    this.snapshots = new KnownSnapshots(owner.limits)
    this.endpoint = new RpcEndpoint((text) => socket.send(text), this.#methods())
    // Heartbeats are counted, not timed, so that a pause of this process costs no worker its lease.
    this.#beating = setInterval(() => {
      if (++this.#silentBeats <= BEATS_PER_LEASE) this.endpoint.beat()
      else this.close(`it was silent for ${owner.leaseMs} ms`)
    }, owner.leaseMs / BEATS_PER_LEASE).unref()

    socket.closed.addEventListener('abort', () => this.close('its connection closed'))
    socket.onMessage((text) => {
      this.#silentBeats = 0
      try {
        this.endpoint.receive(text, longestMessage(owner.limits))
      } catch (error) {
        // The parser's message would quote the frame.
        this.close(error instanceof SyntaxError ? 'a frame is not JSON' : messageOf(error))
      }
    })
  }

  /** Gives the number that the wake goes by on this connection. */
  add(session: ServedSession): number {
    this.wakes.set(++this.#count, session)
    return this.#count
  }

  close(reason: string): void {
    if (this.isClosed) return
    this.isClosed = true
    this.capacity = 0
    clearInterval(this.#beating)
    this.owner.closed(reason)
    this.endpoint.close(new WakelogError('FENCED', `The worker is gone: ${reason}.`))
    this.socket.close(reason)
  }

  #methods(): ServerMethods {
    const wakeOf = ({ wake }: { wake: number }) => {
      const found = this.wakes.get(wake)
      if (found) return found
      throw new WakelogError('FENCED', "The wake is no longer this worker's.")
    }
    const take = (capacity: number) => {
      this.capacity = Number.isInteger(capacity) && capacity > 0 ? capacity : 0
      this.owner.changed()
    }

    return {
      hello: async (hello) => {
        checkHello(hello, this.owner.limits)
        const welcome = await this.owner.register(hello)
        this.name = hello.name
        this.protocol = hello.protocol
        this.versions = new Map(hello.types.map(({ name, version }) => [name, version]))
        return welcome
      },
      serve: ({ capacity }) => take(capacity),
      leave: () => take(0),
      view: (input) => wakeOf(input).view(input, this),
      commit: (input) => wakeOf(input).commit(input),
      finish: (input) => wakeOf(input).finish(input),
      read: (input) => wakeOf(input).read(input),
      look: (input) => wakeOf(input).look(input, this),
      rest: (input) => wakeOf(input).remainders.next(input.rest),
      ask: (input) => wakeOf(input).ask(input),
      reclaim: (input) => this.owner.reclaim(input),
    }
  }
}
