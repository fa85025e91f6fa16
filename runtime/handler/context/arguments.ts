/** Checks of what a handler passes to the methods of `ctx`. */
import { checkPriority } from '../../../protocol/api/queue.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { WakelogError } from '../../../protocol/errors.js'
import { checkName, type Limits } from '../../../protocol/limits.js'
import { optionalDuration, toPayload } from '../../../protocol/values.js'
import type { Effect } from '../../../protocol/work/commits.js'
import type { Duration } from '../../../support/durations.js'
import { unknownKey } from '../../../support/suggest.js'

/** How an entity sends a message. */
export interface SendOptions {
  type?: string
  /** Delivers it later. */
  afterMs?: Duration
  /** Higher goes first among entities that wait for a slot or a permit. The default is 0. */
  priority?: number
}

export function checkOptions(method: string, options: object, known: string[]): void {
  const unknown = unknownKey(options, known)
  if (unknown) throw new WakelogError('INVALID_VALUE', `ctx.${method} was given an ${unknown}`)
}

export function toMessage(url: string, given: unknown, type: string | undefined, limits: Limits) {
  if (type !== undefined) checkName('The message type', type, limits)
  return { url: parseEntityUrl(url).url, payload: toPayload(given, limits) ?? null, type }
}

export function toSend(url: string, given: unknown, options: SendOptions, limits: Limits): Effect {
  checkOptions('send', options, ['type', 'afterMs', 'priority'])
  const afterMs = optionalDuration(options.afterMs, '"afterMs"')
  const priority = checkPriority(options.priority)
  return { kind: 'send', afterMs, priority, ...toMessage(url, given, options.type, limits) }
}
