/** What handlers need of the platform, found without importing from `node:`. */
import { plainError, WakelogError } from '../../../protocol/errors.js'
import type { Logger } from '../../../support/logger.js'
import type { AsyncStorage } from '../../handler/host.js'

interface AsyncHooks {
  AsyncLocalStorage?: new () => AsyncStorage
}

const platform = globalThis as AsyncHooks & {
  process?: {
    env?: Record<string, string | undefined>
    nextTick?(callback: () => void): void
    getBuiltinModule?(name: string): AsyncHooks | undefined
  }
  setImmediate?: (callback: () => void) => unknown
}

/** In a variable, so that no bundler tries to resolve it. */
const ASYNC_HOOKS = ['node', 'async_hooks'].join(':')

let scopes: AsyncStorage | undefined

/** `AsyncLocalStorage` is part of the minimum API of server runtimes, which each keeps elsewhere. */
export async function findScopes(): Promise<AsyncStorage> {
  if (scopes) return scopes
  const { AsyncLocalStorage } = platform.AsyncLocalStorage
    ? platform
    : (platform.process?.getBuiltinModule?.(ASYNC_HOOKS) ??
      ((await import(/* @vite-ignore */ /* webpackIgnore: true */ ASYNC_HOOKS).catch(
        () => ({}),
      )) as AsyncHooks))
  if (AsyncLocalStorage) return (scopes ??= new AsyncLocalStorage())

  const message =
    'Handlers need AsyncLocalStorage, which this platform lacks. On Cloudflare, add the compatibility flag "nodejs_als".'
  throw new WakelogError('INVALID_CONFIG', message)
}

/**
 * Node's `nextTick` runs after all promise callbacks, and before any timer. A polyfill may be a
 * promise callback itself, which this tries out. Then a macrotask has to do.
 */
export async function findNextTick(): Promise<() => Promise<void>> {
  const { process } = platform
  const fromPromise = (schedule: (callback: () => void) => unknown) => () =>
    Promise.resolve().then(() => new Promise<void>((resolve) => void schedule(() => resolve())))
  const nextTick = process?.nextTick && fromPromise((callback) => process.nextTick?.(callback))

  let hasRun = false
  void nextTick?.().then(() => (hasRun = true))
  for (let turn = 0; turn < 100; turn++) await Promise.resolve()
  return nextTick && !hasRun ? nextTick : fromPromise(platform.setImmediate ?? setTimeout)
}

export function environment(): Record<string, string | undefined> {
  return platform.process?.env ?? {}
}

/** JSON lines, in the form of the server's. */
export const consoleLogger: Logger = {
  info: (fields, message) => write('info', fields, message),
  warn: (fields, message) => write('warn', fields, message),
  error: (fields, message) => write('error', fields, message),
}

function write(level: string, fields: object, msg: string): void {
  const err = 'err' in fields ? plainError(fields.err) : undefined
  console.error(JSON.stringify({ level, time: new Date().toISOString(), ...fields, err, msg }))
}
