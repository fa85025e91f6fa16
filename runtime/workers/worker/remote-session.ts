import type { Row, StreamEvent } from '../../../protocol/log/events.js'
import { snapshotKey, type KnownSnapshots } from '../../../protocol/work/snapshots.js'
import type { RpcEndpoint } from '../../../protocol/work/rpc-endpoint.js'
import { currentTrace } from '../../../support/trace-context.js'
import type { View } from '../../../protocol/log/view.js'
import type { Claim, StreamSnapshot, Session } from '../../../protocol/work/claims.js'
import type { Commit, Effect, Ending } from '../../../protocol/work/commits.js'
import { rerunUpdaters, type Rebased } from '../../../protocol/work/updaters.js'
import type { PlainRead, ServerMethods, WorkerMethods } from '../../../protocol/work/workers.js'

/** A session whose engine is at the other end of a connection. */
export class RemoteSession implements Session {
  /** How many settled waits the handler has been told of. */
  heard = 0
  isFinished = false
  readonly history = this.#plain('history')
  readonly members = this.#plain('members')
  readonly readStream = this.#plain('readStream')
  readonly checkChild = this.#plain('checkChild')
  readonly saveText = this.#plain('saveText')
  readonly readFile = this.#plain('readFile')
  #count = 0
  /** The effects of the commits that are under way, whose updaters may have to run again. */
  readonly #open = new Map<number, Effect[]>()
  /** The events that came with the last checkpoint's reply, which saves `read` a round trip. */
  #sentAlong?: { offset: number; events?: StreamEvent[] }

  constructor(
    private readonly endpoint: RpcEndpoint<ServerMethods, WorkerMethods>,
    private readonly wake: number,
    readonly claim: Claim,
    readonly view: View,
    readonly preload: Set<string>,
    readonly reclaim: Session['reclaim'],
    private readonly snapshots: KnownSnapshots,
  ) {}

  async commit(commit: Commit): Promise<number> {
    const { heard } = this
    const reply = await this.#committing(commit.effects, (call) =>
      this.endpoint.call('commit', { ...call, commit, heard }),
    )
    if (reply.events) this.#sentAlong = reply
    return reply.offset
  }

  async finish(effects: Effect[], ending: Ending): Promise<void> {
    await this.#committing(effects, (call) =>
      this.endpoint.call('finish', { ...call, effects, ending }),
    )
    this.isFinished = true
  }

  async read(offset: number): Promise<StreamEvent[]> {
    const events = this.#sentAlong?.offset === offset && this.#sentAlong.events
    this.#sentAlong = undefined
    return events || this.endpoint.call('read', { wake: this.wake, offset })
  }

  async look(path: string, { rows = true } = {}): Promise<StreamSnapshot | undefined> {
    for (let whole = false; ; whole = true) {
      const changes = await this.endpoint.call('look', { wake: this.wake, path, rows, whole })
      if (!changes || !rows) return changes && { ...changes, collections: new Map() }
      const snapshot = await this.snapshots.receive(
        snapshotKey(this.claim, path),
        changes,
        (rest) => this.endpoint.call('rest', { wake: this.wake, rest }),
      )
      if (snapshot) return snapshot
    }
  }

  redo(number: number, rows: Row[]): Rebased[] {
    return rerunUpdaters(this.#open.get(number) ?? [], rows)
  }

  async #committing<Value>(
    effects: Effect[],
    send: (call: { wake: number; number: number; trace?: string }) => Promise<Value>,
  ): Promise<Value> {
    const number = ++this.#count
    this.#open.set(number, effects)
    try {
      return await send({ wake: this.wake, number, trace: currentTrace() })
    } finally {
      this.#open.delete(number)
    }
  }

  #plain<Method extends PlainRead>(method: Method): Session[Method] {
    const read = (...args: unknown[]) =>
      this.endpoint.call('ask', { wake: this.wake, method, args })
    return read as Session[Method]
  }
}
