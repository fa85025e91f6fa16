import { quote, WakelogError } from '../../../protocol/errors.js'
import type { StreamEvent } from '../../../protocol/log/events.js'
import { Remainders } from '../../../protocol/work/long-replies.js'
import {
  changesWithWholeRows,
  KnownSnapshots,
  snapshotKey,
  withWholeRows,
} from '../../../protocol/work/snapshots.js'
import type { Limits } from '../../../protocol/limits.js'
import { oneAtATime } from '../../../support/one-at-a-time.js'
import { inTrace } from '../../../support/trace-context.js'
import type { Claim, EngineSession, RemoteUpdaters } from '../../../protocol/work/claims.js'
import type { Ending } from '../../../protocol/work/commits.js'
import { FIRST_PROTOCOL, plainReads, type ServerMethods } from '../../../protocol/work/workers.js'
import { checkCommit, checkEnding } from './checks.js'

type Input<Name extends keyof ServerMethods> = Parameters<ServerMethods[Name]>[0]
type Output<Name extends keyof ServerMethods> = ReturnType<ServerMethods[Name]>

export interface SessionListener {
  /** The updaters of the worker's commit with this number. */
  updaters(number: number): RemoteUpdaters
  /** A commit is durable. */
  committed(parked: boolean, hasResults: boolean): void
  finished(ending: Ending): void
}

/** The worker's connection. */
type Peer = { protocol: number; snapshots: KnownSnapshots }

type Read = (...args: unknown[]) => Promise<unknown>

/** Past this many events, a snapshot of the view is sent instead. */
const MOST_EVENTS = 1000

/**
 * Serves a session to the worker that has its wake. Calls are served one at a time and in order, and
 * the session's view is kept where the worker's is.
 */
export class ServedSession {
  /** How many settled waits the worker has been told of. */
  told = 0
  readonly remainders = new Remainders()
  readonly #inOrder = oneAtATime()
  #snapshots?: KnownSnapshots

  constructor(
    private readonly session: EngineSession,
    private readonly limits: Limits,
    private readonly listener: SessionListener,
  ) {}

  get claim(): Claim {
    return this.session.claim
  }

  /** Resolves once the calls that have arrived are served. */
  get idle(): Promise<unknown> {
    return this.#inOrder(() => {})
  }

  view({ since = -Infinity }: Input<'view'>, { protocol }: Peer): Output<'view'> {
    const { session } = this
    return this.#inOrder(async () => {
      if (protocol === FIRST_PROTOCOL) await session.sendWholeRows()
      const behind = session.view.offset - since
      if (Number.isInteger(behind) && behind >= 0 && behind <= MOST_EVENTS) {
        // Retention may have dropped some.
        const events = await session.eventsSince(since)
        if (events) return { events }
      }
      const snapshot = session.view.snapshot()
      if (protocol === FIRST_PROTOCOL) return { snapshot: withWholeRows(snapshot) }
      return { snapshot: this.remainders.begin(snapshot) }
    })
  }

  commit({ commit, heard, number, trace }: Input<'commit'>): Output<'commit'> {
    return this.#inOrder(async () => {
      checkCommit(commit, this.limits)
      // A result that is still on its way to the worker will resume the handler.
      const isParked = () => commit.parked === true && heard === this.told
      const offset = await this.#inTrace(trace, () =>
        this.session.commit({ ...commit, parked: isParked() }, this.listener.updaters(number)),
      )

      const { checkpoint } = commit
      this.listener.committed(isParked(), checkpoint?.entries.some(({ result }) => result) ?? false)
      if (!checkpoint || checkpoint.outOfTurn) return { offset }
      return { offset, events: await this.#advance(offset) }
    })
  }

  finish({ effects, ending, number, trace }: Input<'finish'>): Output<'finish'> {
    return this.#inOrder(async () => {
      checkEnding(effects, ending, this.limits)
      const updaters = this.listener.updaters(number)
      await this.#inTrace(trace, () => this.session.finish(effects, ending, updaters))
      this.listener.finished(ending)
    })
  }

  read({ offset }: Input<'read'>): Output<'read'> {
    return this.#inOrder(() => this.#advance(offset))
  }

  look({ path, rows, whole }: Input<'look'>, { protocol, snapshots }: Peer): Output<'look'> {
    return this.#inOrder(async () => {
      const snapshot = await this.session.look(String(path), { rows })
      if (!snapshot || !rows) return snapshot && { ...snapshot, collections: [] }
      if (protocol !== FIRST_PROTOCOL)
        return this.remainders.begin(
          snapshots.toChanges(snapshotKey(this.claim, path), snapshot, whole),
        )
      // Such a worker remembers a snapshot only for its wake.
      this.#snapshots ??= new KnownSnapshots(this.limits)
      return changesWithWholeRows(this.#snapshots.toChanges(path, snapshot))
    })
  }

  ask({ method, args }: Input<'ask'>): Output<'ask'> {
    if (!plainReads.includes(method))
      throw new WakelogError('INVALID_REQUEST', `A session has no read ${quote(method)}.`)
    return this.#inOrder(() => (this.session[method] as Read)(...args))
  }

  #inTrace<Value>(trace = this.session.claim.trace, work: () => Value): Value {
    return inTrace(String(trace ?? ''), work)
  }

  async #advance(offset: number): Promise<StreamEvent[]> {
    const events = await this.session.read(offset)
    this.session.view.apply(events)
    return events
  }
}
