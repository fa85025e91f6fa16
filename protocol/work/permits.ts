/**
 * Permits: how a handler and the engine agree on who may work under a `limit`.
 *
 * A permit is a wait that no journal records, so a deploy may add, change or remove a limit. The
 * handler asks, and if the permit is its own, the same commit settles the wait with the number of
 * that request. Any other result only tells the handler that it is time to ask again.
 */
import { millisecondsIn } from '../../support/durations.js'
import { isObject } from '../../support/json.js'
import { unknownKey } from '../../support/suggest.js'
import { quote, WakelogError } from '../errors.js'
import { parseDuration } from '../values.js'

/** A bound on all work that names the same key, on every node. It needs `concurrency` or `rate`. */
export interface LimitOptions {
  key: string
  /** How many may be at work at once. One that only waits does not count. */
  concurrency?: number
  /** Such as `50/1m`: at most that many starts in any such span. */
  rate?: string
  /** The key is the same one in every workspace. By default each workspace has its own. */
  shared?: boolean
}

export interface Rate {
  count: number
  spanMs: number
}

export interface Limit {
  key: string
  shared?: boolean
  concurrency?: number
  rate?: Rate
}

export interface PermitRequest {
  limit: Limit
  /** Counts a handler's requests, so that a late answer is not taken for that of the next one. */
  number: number
  /** The work is under way, and has only waited. It takes nothing from the rate. */
  resumes?: boolean
  /** It is inside work that holds the same key, and takes nothing more from the concurrency. */
  borrows?: boolean
}

export type PermitChange = { key: string } & (
  | ({ do: 'ask' } & PermitRequest)
  /** The work has begun, so the rate's span may be counted from now. */
  | { do: 'start' }
  | { do: 'renew' }
  /** With `overloaded`, a service has answered 429. */
  | { do: 'free'; overloaded?: Overload }
)

export interface Overload {
  retryAfterMs?: number
}

/** A permit that is not renewed for this long is taken to have lost its handler. */
export const PERMIT_LEASE_MS = 30_000

export const LONGEST_LIMIT_KEY = 512

const SUFFIX = '/permit'

/** The key of the wait for the permit of a call, or with `''`, of the wake. */
export function permitKey(holder: string): string {
  return holder + SUFFIX
}

export function isPermitKey(key: string): boolean {
  return key.endsWith(SUFFIX)
}

/** `what` names the option in an error, as in `The limit of the step "fetch"`. */
export function parseLimit(given: unknown, what: string): Limit {
  function refuse(fault: string): never {
    throw new WakelogError('INVALID_VALUE', `${what} ${fault}`)
  }

  if (given instanceof Promise)
    refuse('is a promise. A function that gives a limit must not be async.')
  if (!isObject(given)) refuse(`is ${quote(given)}. Write { key: "search", concurrency: 5 }.`)
  const unknown = unknownKey(given, ['key', 'concurrency', 'rate', 'shared'])
  if (unknown) refuse(`has an ${unknown}`)

  const { key, concurrency, rate, shared = false } = given
  if (typeof key !== 'string' || key === '' || key.length > LONGEST_LIMIT_KEY)
    refuse(`has the key ${quote(key)}. Give a string of 1 to ${LONGEST_LIMIT_KEY} characters.`)
  if (typeof shared !== 'boolean') refuse(`has shared: ${quote(shared)}. Give true or false.`)
  if (concurrency === undefined && rate === undefined)
    refuse('bounds nothing. Give it a concurrency, a rate or both.')
  if (concurrency !== undefined && !isCount(concurrency))
    refuse(`has the concurrency ${quote(concurrency)}. Give a whole number, 1 or more.`)

  const parsed = rate === undefined ? undefined : parseRate(rate, what)
  if (rate !== undefined && !parsed)
    refuse(`has the rate ${quote(rate)}. Give a whole number and a span, as in "50/1m" or "2/1s".`)
  return { key, shared: shared || undefined, concurrency, rate: parsed }
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && Number(value) >= 1
}

/** A span must have its unit, since "50/60" could be meant as seconds or as milliseconds. */
function parseRate(rate: unknown, what: string): Rate | undefined {
  const match = typeof rate === 'string' && /^\s*(\d+)\s*\/\s*([\d.]*) ?([a-z]+)\s*$/.exec(rate)
  if (!match) return undefined
  const count = Number(match[1])
  const span = millisecondsIn(`${match[2] || 1}${match[3]}`)
  if (!isCount(count) || !span) return undefined
  return { count, spanMs: parseDuration(span, `${what}, in its rate,`) }
}
