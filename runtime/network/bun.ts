import { WakelogError } from '../../protocol/errors.js'

/**
 * Throws on Bun, whose replacement for undici ignores connection options, so the guard against
 * private addresses would not hold. Bun does not load the SQLite driver either.
 */
export function refuseBun(what: string): void {
  const { process } = globalThis as { process?: { versions?: { bun?: string } } }
  if (process?.versions?.bun === undefined) return
  const message = `${what} cannot run on Bun, which would let requests past the guard against private addresses. Use Node 20 or later.`
  throw new WakelogError('INVALID_CONFIG', message)
}
