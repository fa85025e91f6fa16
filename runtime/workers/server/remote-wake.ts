import { deferred } from '../../../support/deferred.js'
import { hasCode, toFailure, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Logger } from '../../../support/logger.js'
import type { EngineSession, Execution } from '../../../protocol/work/claims.js'
import type { Ending, Result } from '../../../protocol/work/commits.js'
import { logFailure } from '../../handler/failure-log.js'
import type { Link } from './link.js'
import type { Pool } from './pool.js'
import { ServedSession, type SessionListener } from './served-session.js'
import type { SharedCommits } from '../../engine/dispatch/shared-commits.js'
import type { StoredTypes } from './stored-types.js'
import type { Suspects } from './suspects.js'

export interface WakeParts {
  limits: Limits
  logger: Logger
  pool: Pool
  types: StoredTypes
  suspects: Suspects
  sharedCommits: SharedCommits
}

/**
 * One call of a handler in a worker, as the engine holds it. If the worker is lost it ends like a
 * handler that was let go, and the engine claims the wake again.
 */
export class RemoteWake implements Execution {
  readonly done: Promise<void>
  readonly session: ServedSession
  /** Resolves when the engine has let the wake go, whatever the worker does. */
  readonly #left = deferred<undefined>()
  #isLeft = false
  #place?: { link: Link; wake: number }
  #early: { key: string; result: Result }[] = []
  #isWorking = false

  constructor(
    private readonly engineSession: EngineSession,
    private readonly parts: WakeParts,
  ) {
    this.session = new ServedSession(engineSession, parts, {
      redo: (input) => this.#redo(input),
      committed: (parked, hasResults) => {
        this.#setWorking(!parked)
        if (hasResults || parked) parts.suspects.clear(engineSession.claim)
      },
      finished: (ending) => this.#onFinished(ending),
    })
    this.done = this.#run()
  }

  settle(key: string, result: Result): void {
    if (!this.#place) return void this.#early.push({ key, result })
    this.session.told++
    this.#setWorking(true)
    this.#place.link.endpoint.tell('settle', { wake: this.#place.wake, key, result })
  }

  abandon(reason?: Error): void {
    const { link, wake = 0 } = this.#place ?? {}
    link?.endpoint.tell('abandon', { wake, reason: reason && toFailure(reason, 'CANCELLED') })
    this.#isLeft = true
    this.#left.resolve(undefined)
  }

  drain(): void {
    if (this.#place) this.#place.link.endpoint.tell('drain', { wake: this.#place.wake })
    else this.abandon()
  }

  async #run(): Promise<void> {
    const { engineSession, parts } = this
    const { claim } = engineSession
    try {
      // A worker keeps what it is shown, so it is shown nothing that could still be lost.
      await engineSession.durable()
      // Another node may have a worker at a later version, of which this one has not heard yet.
      if (claim.version > (parts.types.get(claim)?.spec.version ?? 0)) await parts.types.refresh()

      const stuck = parts.suspects.verdict(claim)
      if (stuck) return await engineSession.finish([], stuck).then(() => this.#onFinished(stuck))
      await parts.suspects.apart(claim, this.#left.promise, () =>
        parts.pool.use(claim, this.#left.promise, (link) => this.#runOn(link)),
      )
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    }
  }

  async #runOn(link: Link): Promise<void> {
    if (this.#isLeft) return
    const { claim, preload } = this.engineSession
    const wake = link.add(this)
    this.#place = { link, wake }
    this.#setWorking(true)
    let isLost = false

    try {
      const running = link.endpoint.call('run', { wake, claim, preload: [...preload] })
      for (const { key, result } of this.#early.splice(0)) this.settle(key, result)
      const ended = await Promise.race([running, this.#left.promise])
      for (const path of ended?.preload ?? []) preload.add(path)
    } catch (error) {
      isLost = link.isClosed
      throw error
    } finally {
      link.wakes.delete(wake)
      // Commits that have arrived hold finished work, so they go through even if the worker is gone.
      await this.session.quiet
      if (isLost && this.#isWorking) this.parts.suspects.blame(claim)
      this.#setWorking(false)
      this.#place = undefined
    }
  }

  async #redo(input: Parameters<SessionListener['redo']>[0]) {
    const { link, wake = 0 } = this.#place ?? {}
    const redone = await Promise.race([
      link?.endpoint.call('redo', { ...input, wake }),
      this.#left.promise,
    ])
    if (!redone) throw new WakelogError('FENCED', 'The wake has been let go.')
    return redone
  }

  #setWorking(isWorking: boolean): void {
    if (!this.#place || isWorking === this.#isWorking) return
    this.#isWorking = isWorking
    this.#place.link.load += isWorking ? 1 : -1
    if (!isWorking) this.parts.pool.markDirty(this.#place.link.workspace)
  }

  /** The worker's own log has the stack. */
  #onFinished(ending: Ending): void {
    const { claim } = this.engineSession
    this.#setWorking(false)
    this.parts.suspects.clear(claim)
    logFailure(this.parts.logger, claim, ending, { worker: this.#place?.link.name })
  }
}
