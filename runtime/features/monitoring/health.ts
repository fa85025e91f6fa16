import { DEFAULT_WORKSPACE } from '../../../protocol/api/urls.js'
import type { Reader } from '../../store/store.js'

export const STORE_TIMEOUT_MS = 2000

export type Readiness = 'ok' | 'stopping' | 'store_unreachable'

/** Whether this node should be sent requests. */
export class Health {
  phase: 'ok' | 'stopping' = 'ok'
  /** Anyone may ask, so those who ask at once share one read. */
  #probe?: Promise<true | undefined>

  constructor(private readonly store: Pick<Reader, 'streamAt'>) {}

  async check(): Promise<Readiness> {
    if (this.phase !== 'ok') return this.phase
    this.#probe ??= within(this.#read(), STORE_TIMEOUT_MS).finally(() => (this.#probe = undefined))
    return (await this.#probe) ? this.phase : 'store_unreachable'
  }

  async #read(): Promise<true> {
    await this.store.streamAt({ workspace: DEFAULT_WORKSPACE, path: 'health' })
    return true
  }
}

/** Gives nothing if the read fails, or takes too long. */
export function within<Value>(
  read: Promise<Value>,
  milliseconds: number,
): Promise<Value | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds, undefined)
    void read.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer))
  })
}
