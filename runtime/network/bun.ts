import { WakelogError } from '../../protocol/errors.js'

/**
 * Bun passes for Node, but it has a stand-in for undici that ignores how a connection is to be made,
 * so the address rule would not hold. Nor does it load the SQLite driver.
 */
export function refuseBun(what: string): void {
  const { process } = globalThis as { process?: { versions?: { bun?: string } } }
  if (process?.versions?.bun === undefined) return
  const message = `${what} cannot run on Bun, which would let requests past the guard against private addresses. Use Node 20 or later.`
  throw new WakelogError('INVALID_CONFIG', message)
}
