import { quote, WakelogError } from '../errors.js'

export const queueReasons = ['slot', 'concurrency', 'worker', 'suspect', 'limit'] as const

/**
 * What an entity that has work is waiting for: a `slot` under `limits.handlers`, room under its
 * type's `concurrency`, a `worker` that has room, its turn to run alone as a `suspect` of a crash, or
 * a permit of a `limit`.
 */
export type QueueReason = (typeof queueReasons)[number]

/** How many entities of one type wait to run, for one reason. Those of a limit go by its key. */
export interface Queued {
  type?: string
  key?: string
  reason: QueueReason
  entities: number
}

/** The workspace of a shared key is the empty string. */
export type QueueRow = Queued & { workspace: string }

/** A priority fits in 32 bits, so that any store can sort by it. */
export const HIGHEST_PRIORITY = 2 ** 31 - 1

export function checkPriority(given: unknown, what = '"priority"'): number | undefined {
  if (given === undefined) return undefined
  if (typeof given === 'number' && Number.isInteger(given) && Math.abs(given) <= HIGHEST_PRIORITY)
    return given
  const message = `${what} is ${quote(given)}. Give a whole number from -${HIGHEST_PRIORITY} to ${HIGHEST_PRIORITY}. Higher goes first, and the default is 0.`
  throw new WakelogError('INVALID_VALUE', message)
}
