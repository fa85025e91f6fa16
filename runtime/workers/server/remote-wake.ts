import { deferred } from '../../../support/deferred.js'
import { hasCode, toFailure, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Row } from '../../../protocol/log/events.js'
import type { Claim, EngineSession, Execution } from '../../../protocol/work/claims.js'
import type { Ending, Result } from '../../../protocol/work/commits.js'
import { FIRST_PROTOCOL, type ServerMethods } from '../../../protocol/work/workers.js'
import type { Engine } from '../../engine/engine.js'
import type { Link } from './link.js'
import { ServedSession } from './served-session.js'
import type { Suspects } from './suspects.js'

/** A wake on a link, with the number that it goes by there. */
export interface Assignment {
  link: Link
  wake: number
}

/** What remote workers and threads each do in their own way. */
export interface WakeDeps {
  limits: Limits
  leaseMs: number
  suspects: Suspects
  /** Calls `run` with a link once one has room. It does not if `abandoned` resolves first. */
  place(
    claim: Claim,
    abandoned: Promise<unknown>,
    run: (link: Link) => Promise<void>,
  ): Promise<void>
  /** The next frame starts the handler, or ends its wait. `recall` gives the wake back to the engine. */
  sending?(assigned: Assignment, recall: () => void): void
  /** The link has one wake fewer at work. */
  eased(link: Link): void
  /** The link has closed while the wake was at work. */
  lost(claim: Claim, link: Link): void
  /** With no link, it is the server that has ended the wake. */
  finished(claim: Claim, ending: Ending, link?: Link): void
}

/**
 * An execution in a worker or a thread. If that is lost, it ends with no ending, as an abandoned one
 * does, and the engine claims the wake again.
 */
export class RemoteWake implements Execution {
  readonly done: Promise<void>
  /** Resolves once the wake has gone to a worker, or never will. */
  readonly sent: Promise<unknown>
  readonly #sent = deferred()
  readonly #session: ServedSession
  /** Resolves when the engine has abandoned the execution, whatever the worker does. */
  readonly #abandoned = deferred<undefined>()
  #isAbandoned = false
  #assigned?: Assignment
  #settledEarly: { key: string; result: Result }[] = []
  #isWorking = false

  constructor(
    private readonly engineSession: EngineSession,
    private readonly deps: WakeDeps,
    /** The worker whose suspended handler is to take the wake, and the number that it had there. */
    private readonly suspended?: Assignment,
  ) {
    this.#session = new ServedSession(engineSession, deps.limits, {
      updaters: (number) => ({ rerun: (rows) => this.#redo(number, rows), leaseMs: deps.leaseMs }),
      committed: (parked, hasResults) => {
        this.#setWorking(!parked)
        if (hasResults) deps.suspects.clear(engineSession.claim)
        else if (parked) deps.suspects.letNextGo(engineSession.claim)
      },
      finished: (ending) => this.#onFinished(ending),
    })
    this.done = this.#run()
    this.sent = Promise.race([this.#sent.promise, this.done.catch(() => {})])
  }

  settle(key: string, result: Result): void {
    if (!this.#assigned) return void this.#settledEarly.push({ key, result })
    this.#session.told++
    if (!this.#isWorking) this.deps.sending?.(this.#assigned, () => this.abandon())
    this.#setWorking(true)
    this.#assigned.link.endpoint.tell('settle', { wake: this.#assigned.wake, key, result })
  }

  abandon(reason?: Error): void {
    const { link, wake = 0 } = this.#assigned ?? {}
    link?.endpoint.tell('abandon', { wake, reason: reason && toFailure(reason, 'CANCELLED') })
    this.#isAbandoned = true
    this.#abandoned.resolve(undefined)
  }

  drain(suspend?: boolean): void {
    const { link, wake = 0 } = this.#assigned ?? {}
    if (link) link.endpoint.tell('drain', { wake, suspend })
    else this.abandon()
  }

  suspend(): void {
    this.drain(true)
  }

  async #run(): Promise<void> {
    const { engineSession, deps } = this
    const { claim } = engineSession
    try {
      // A worker caches its view, so the claim and the view must be durable before it gets them.
      await engineSession.durable()
      const stuck = deps.suspects.verdict(claim)
      if (stuck) return await engineSession.finish([], stuck).then(() => this.#onFinished(stuck))
      if (this.suspended?.link.isClosed === false) return await this.#runOn(this.suspended.link)
      await deps.place(claim, this.#abandoned.promise, (link) => this.#runOn(link))
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    }
  }

  async #runOn(link: Link): Promise<void> {
    if (this.#isAbandoned) return
    const { claim, preload } = this.engineSession
    if (claim.cancelled && link.protocol === FIRST_PROTOCOL) return this.#skipCleanups(link)
    const resumes = link === this.suspended?.link ? this.suspended.wake : undefined
    const wake = link.add(this.#session)
    this.#assigned = { link, wake }
    this.deps.sending?.(this.#assigned, () => this.abandon())
    this.#setWorking(true)
    let isLost = false

    try {
      const running = link.endpoint.call('run', { wake, claim, preload: [...preload], resumes })
      this.#sent.resolve()
      for (const { key, result } of this.#settledEarly.splice(0)) this.settle(key, result)
      const ended = await Promise.race([running, this.#abandoned.promise])
      for (const path of ended?.preload ?? []) preload.add(path)
    } catch (error) {
      isLost = link.isClosed
      throw error
    } finally {
      link.wakes.delete(wake)
      // Commits that have arrived hold finished work, so they go through even if the worker is gone.
      await this.#session.idle
      if (isLost && this.#isWorking) this.deps.lost(claim, link)
      this.#setWorking(false)
      this.#assigned = undefined
    }
  }

  /** Such a worker would take the wake for one that goes on. */
  async #skipCleanups({ name }: Link): Promise<void> {
    const message = `The clean-ups did not run, since the worker ${name} has an older release of wakelog.`
    const error = { code: 'CLEANUP_SKIPPED', message }
    const ending: Ending = { status: 'failed', error, rerun: [] }
    await this.engineSession.finish([], ending)
    this.#onFinished(ending)
  }

  async #redo(number: number, rows: Row[]) {
    const { link, wake = 0 } = this.#assigned ?? {}
    const redone = await Promise.race([
      link?.endpoint.call('redo', { wake, number, rows }),
      this.#abandoned.promise,
    ])
    if (!redone) throw new WakelogError('FENCED', 'The wake has been let go.')
    return redone
  }

  #setWorking(isWorking: boolean): void {
    if (!this.#assigned || isWorking === this.#isWorking) return
    this.#isWorking = isWorking
    this.#assigned.link.load += isWorking ? 1 : -1
    if (!isWorking) this.deps.eased(this.#assigned.link)
  }

  #onFinished(ending: Ending): void {
    const { claim } = this.engineSession
    this.#setWorking(false)
    this.deps.suspects.clear(claim)
    this.deps.finished(claim, ending, this.#assigned?.link)
  }
}

/** Resolves once a suspended handler has been sent its wake again, or cannot have it. */
export async function reclaimWake(
  engine: Pick<Engine, 'reclaim'>,
  { workspace, url, wakeId, checkpoints }: Parameters<ServerMethods['reclaim']>[0],
  resume: (session: EngineSession) => RemoteWake,
): Promise<void> {
  let execution: RemoteWake | undefined
  await engine.reclaim(
    { workspace, path: url },
    { wakeId, checkpoints, resume: (session) => (execution = resume(session)) },
  )
  await execution?.sent
}
