/** What is left of a cancelled wake: the replay that finds its clean-ups, and running them. */
import { messageOf } from '../../protocol/errors.js'
import type { Claim } from '../../protocol/work/claims.js'
import { deferred } from '../../support/deferred.js'
import type { CurrentWake } from './context/current-wake.js'
import { record } from './context/state.js'
import type { Host } from './host.js'
import { Caller } from './journal/call.js'
import type { Cleanup } from './journal/cleanups.js'
import { ancestorKeys } from './journal/keys.js'
import { Scope } from './journal/scope.js'
import type { Dry } from './replay/dry.js'
import { hideSecrets } from '../../support/secrets.js'

/** The scope of the clean-ups' steps. No call's key begins like this. */
const ROOT = '/cancel'

export class Cancellation {
  /** The handler is replayed as far as it had come, and starts nothing. */
  readonly dry: Dry
  readonly #stopped = deferred()
  readonly #keys: string[]

  constructor(
    private readonly wake: CurrentWake,
    private readonly host: Pick<Host, 'scopes' | 'logger'>,
    { cleanups }: NonNullable<Claim['cancelled']>,
  ) {
    const { journal } = wake
    const isReachable = (key: string) =>
      ancestorKeys(key).every((outer) => journal.calls.get(outer)?.inner)
    this.#keys = cleanups
    this.dry = {
      enters: ({ key }) => cleanups.some((each) => each.startsWith(`${key}/`)),
      isDone: () =>
        journal.calls.root.scope.ended || this.#unmet(true).every((key) => !isReachable(key)),
      onStop: this.#stopped.resolve,
    }
  }

  /** Call this once the handler has been called. It resolves when the clean-ups have ended. */
  async run(): Promise<void> {
    const { wake, host } = this
    const { journal, session } = wake
    await this.#stopped.promise

    // Beyond where a replay has diverged, a clean-up may have been withdrawn. The engine knows.
    const isWhole = journal.replay?.preview().unmade.length === 0
    const reached = journal.cleanups.active.filter(({ key }) => isWhole || this.#keys.includes(key))
    const skipped = this.#unmet(isWhole)

    const root = new Caller(new Scope(ROOT, undefined, session.view))
    journal.calls.replaceRoot(root)
    await journal.replay?.skipToCleanups()
    await host.scopes.run(root, async () => {
      for (const cleanup of reached.toReversed()) await this.#runOne(cleanup)
      if (skipped.length === 0) return
      const message = `The replay of the cancelled wake did not reach ${skipped.length === 1 ? 'a clean-up' : `${skipped.length} clean-ups`}, which did not run. The code has changed, or ctx.onCancel was called in a step that was cut off.`
      this.#recordError('skipped', 'CLEANUP_SKIPPED', message)
    })
    await journal.end(false, root)
  }

  /** The keys that the replay has not met. In a whole one, an unknown clean-up is one of them, edited. */
  #unmet(isWhole: boolean): string[] {
    const { cleanups } = this.wake.journal
    const edited = isWhole ? cleanups.active.filter(({ key }) => !this.#keys.includes(key)) : []
    return this.#keys.filter((key) => !cleanups.hasMet(key)).slice(edited.length)
  }

  /** Each is a step, so one that has ended is not run again after a crash. */
  #runOne({ place, code }: Cleanup): Promise<unknown> {
    const { journal } = this.wake
    return journal.step(place, async () => {
      try {
        await journal.around({ kind: 'step', name: 'onCancel' }, code)
      } catch (error) {
        journal.scope.drop()
        this.#recordError(place, 'CLEANUP_FAILED', `A clean-up threw: ${messageOf(error)}`)
      }
    })
  }

  #recordError(name: string, error_code: string, given: string): void {
    const { wake, host } = this
    const { wakeId, url, secrets } = wake.session.claim
    const key = `cleanup-${wake.journal.stableId(name)}`
    const message = hideSecrets(given, secrets)
    record(wake, 'errors', { key, error_code, message, wake_id: wakeId })
    host.logger.warn({ entity: url, wake: wakeId, code: error_code }, message)
  }
}
