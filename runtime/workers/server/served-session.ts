import { quote, WakelogError } from '../../../protocol/errors.js'
import type { StreamEvent } from '../../../protocol/log/events.js'
import { changesOf } from '../../../protocol/work/snapshots.js'
import type { Limits } from '../../../protocol/limits.js'
import { oneAtATime } from '../../../support/one-at-a-time.js'
import { inTrace } from '../../../support/trace-context.js'
import type { EngineSession, StreamSnapshot } from '../../../protocol/work/claims.js'
import type { Effect, Ending } from '../../../protocol/work/commits.js'
import {
  plainReads,
  type ServerMethods,
  type WorkerMethods,
} from '../../../protocol/work/workers.js'
import { checkCommit, checkEnding } from './checks.js'
import type { SharedCommits } from '../../engine/dispatch/shared-commits.js'

type Input<Name extends keyof ServerMethods> = Parameters<ServerMethods[Name]>[0]
type Output<Name extends keyof ServerMethods> = ReturnType<ServerMethods[Name]>

export interface SessionListener {
  redo(
    input: Omit<Parameters<WorkerMethods['redo']>[0], 'wake'>,
  ): Promise<ReturnType<WorkerMethods['redo']>>
  /** A commit is durable. */
  committed(parked: boolean, hasResults: boolean): void
  finished(ending: Ending): void
}

type Read = (...args: unknown[]) => Promise<unknown>

/** Past this many events, the view itself is the less to send. */
const MOST_EVENTS = 1000

/**
 * Serves a session to the worker that has its wake. Calls are served one at a time and in order, and
 * the session's view is kept where the worker's is.
 */
export class ServedSession {
  /** How many settled waits the worker has been told of. */
  told = 0
  readonly #inTurn = oneAtATime()
  readonly #snapshots = new Map<string, StreamSnapshot | undefined>()

  constructor(
    private readonly session: EngineSession,
    private readonly parts: { limits: Limits; sharedCommits: SharedCommits },
    private readonly listener: SessionListener,
  ) {}

  /** Resolves once the calls that have arrived are served. */
  get quiet(): Promise<unknown> {
    return this.#inTurn(() => {})
  }

  view({ since = -Infinity }: Input<'view'>): Output<'view'> {
    const { session } = this
    return this.#inTurn(async () => {
      const behind = session.view.offset - since
      if (Number.isInteger(behind) && behind >= 0 && behind <= MOST_EVENTS) {
        const { events } = await session.history(session.view.offset, behind)
        // Retention may have dropped some.
        if (events.length === behind) return { events }
      }
      return { snapshot: session.view.snapshot() }
    })
  }

  commit({ commit, heard, ...call }: Input<'commit'>): Output<'commit'> {
    return this.#inTurn(async () => {
      checkCommit(commit, this.parts.limits)
      let parked = false
      const offset = await this.#send(call, commit.effects, (effects) => {
        // A result that is still on its way to the worker will set the handler going again.
        parked = commit.parked === true && heard === this.told
        return this.session.commit({ ...commit, effects, parked })
      })

      const { checkpoint } = commit
      this.listener.committed(parked, checkpoint?.entries.some(({ result }) => result) ?? false)
      if (!checkpoint || checkpoint.outOfTurn) return { offset }
      return { offset, events: await this.#advance(offset) }
    })
  }

  finish({ effects, ending, ...call }: Input<'finish'>): Output<'finish'> {
    return this.#inTurn(async () => {
      checkEnding(effects, ending, this.parts.limits)
      await this.#send(call, effects, (guarded) => this.session.finish(guarded, ending))
      this.listener.finished(ending)
    })
  }

  read({ offset }: Input<'read'>): Output<'read'> {
    return this.#inTurn(() => this.#advance(offset))
  }

  look({ path, rows }: Input<'look'>): Output<'look'> {
    return this.#inTurn(async () => {
      const snapshot = await this.session.look(String(path), { rows })
      const before = rows ? this.#snapshots.get(path) : undefined
      if (rows) this.#snapshots.set(path, snapshot)
      return snapshot && changesOf(snapshot, before)
    })
  }

  ask({ method, args }: Input<'ask'>): Output<'ask'> {
    if (!plainReads.includes(method))
      throw new WakelogError('INVALID_REQUEST', `A session has no read ${quote(method)}.`)
    return this.#inTurn(() => (this.session[method] as Read)(...args))
  }

  #send<Value>(
    { number, trace = this.session.claim.trace }: { number: number; trace?: string },
    effects: Effect[],
    send: (effects: Effect[]) => Promise<Value>,
  ): Promise<Value> {
    const { session, listener, parts } = this
    return inTrace(String(trace ?? ''), () =>
      parts.sharedCommits.commit(
        effects,
        { session, redo: (rows) => listener.redo({ number, rows }) },
        send,
      ),
    )
  }

  async #advance(offset: number): Promise<StreamEvent[]> {
    const events = await this.session.read(offset)
    this.session.view.apply(events)
    return events
  }
}
