import { DEFAULT_WORKSPACE } from '../../../protocol/api/urls.js'
import { untilAborted } from '../../../support/until-aborted.js'
import type { Reader } from '../../store/store.js'

const STORE_TIMEOUT_MS = 2000

export type Readiness = 'ok' | 'stopping' | 'store_unreachable'

/** Whether this node should be sent requests. */
export class Health {
  phase: 'ok' | 'stopping' = 'ok'
  /** `/health` needs no token, so concurrent checks share one read of the store. */
  #probe?: Promise<true | undefined>

  constructor(private readonly store: Pick<Reader, 'streamAt'>) {}

  async check(): Promise<Readiness> {
    if (this.phase !== 'ok') return this.phase
    this.#probe ??= probe(this.#read()).finally(() => (this.#probe = undefined))
    return (await this.#probe) ? this.phase : 'store_unreachable'
  }

  async #read(): Promise<true> {
    await this.store.streamAt({ workspace: DEFAULT_WORKSPACE, path: 'health' })
    return true
  }
}

/** The result of a read of the store, or undefined if it fails or takes too long. */
export function probe<Value>(read: Promise<Value>): Promise<Value | undefined> {
  return untilAborted(AbortSignal.timeout(STORE_TIMEOUT_MS), read).catch(() => undefined)
}
