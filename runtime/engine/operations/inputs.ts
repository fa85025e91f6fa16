/** Checks what a caller gives to a spawn or a send. This runs outside the writer, as schemas and rules must. */
import type { SpawnOptions } from '../../../protocol/api/entities.js'
import { asOwner, parseClaims, parseSubject, principalOf } from '../../../protocol/api/identity.js'
import { checkPriority } from '../../../protocol/api/queue.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import { checkName } from '../../../protocol/limits.js'
import { DEFAULT_SENDER, WEBHOOK_SENDER } from '../../../protocol/log/wakes.js'
import { toJson, toPayload } from '../../../protocol/values.js'
import { isObject } from '../../../support/json.js'
import type { Target } from '../../store/records/streams.js'
import type { Message } from '../../store/records/wakes.js'
import type { Reader } from '../../store/store.js'
import type { OperationDeps } from './deps.js'
import type { Spawn } from './lifecycle/lifecycle.js'
import { checkEndUserOptions, publicSpawn } from './subjects/permissions.js'

export type SpawnInput = Omit<SpawnOptions, 'wake'> & { from?: string; wake?: unknown }

export interface MessageInput {
  payload?: unknown
  type?: string
  from?: string
  idempotencyKey?: string
  mode?: 'queue' | 'steer'
  priority?: number
}

type Deps = Pick<OperationDeps, 'handlers' | 'limits'>

const endUsersOptions = {
  spawn: ['initialMessage', 'initialMessageType'],
  send: ['payload', 'type', 'idempotencyKey', 'mode', 'afterMs', 'spawn', 'replaces', 'awaited'],
}

export async function checkSpawn(target: Target, given: SpawnInput, deps: Deps): Promise<Spawn> {
  const { workspace, path, caller } = target
  const { type, id } = parseEntityUrl(path)
  checkName('The id', id, deps.limits)
  if (!caller?.isEndUser) return toSpawn(target, given, deps)

  checkEndUserOptions(given, endUsersOptions.spawn)
  const chosen = await publicSpawn(deps.handlers, { workspace, type }, caller)
  return toSpawn(target, chosen, deps).catch((cause: unknown) => {
    if (!(cause instanceof WakelogError) || cause.status >= 500) throw cause
    // The fault is the app's, so it goes to the log, as any error does that is no WakelogError.
    throw new Error(`public.spawn of "${type}" must give what the type takes. ${messageOf(cause)}`)
  })
}

/** `spawn` is for an entity that turns out to be missing, and so is its error. */
export async function checkSend(
  target: Target,
  given: MessageInput & { spawn?: boolean },
  store: Reader,
  deps: Deps,
): Promise<{ message: Message; spawn?: Spawn | Error }> {
  const { isEndUser } = target.caller ?? {}
  if (isEndUser) checkEndUserOptions(given, endUsersOptions.send)
  // With the key of a delivery that is yet to come, they could have that dropped as a repeat.
  if (isEndUser && given.idempotencyKey?.startsWith(WEBHOOK_SENDER))
    throw new WakelogError('FORBIDDEN', `Keys that begin with "${WEBHOOK_SENDER}" are reserved.`)
  const message = await checkMessage(target, given, deps)
  // A page may set `spawn` on every message, and `public.spawn` should not run for each.
  if (!given.spawn || (isEndUser && (await store.streamAt(target)))) return { message }
  return { message, spawn: await checkSpawn(target, {}, deps).catch((error: Error) => error) }
}

export async function checkMessage(
  { workspace, path, caller }: Target,
  given: MessageInput,
  { handlers, limits }: Deps,
): Promise<Message> {
  const { idempotencyKey: id, type, from = DEFAULT_SENDER } = given
  if (id !== undefined) checkName('The idempotency key', id, limits)
  if (type !== undefined) checkName('The message type', type, limits)
  checkName('The sender', from, limits)

  const payload = toPayload(given.payload, limits) ?? null
  const ref = { workspace, type: parseEntityUrl(path).type }
  return {
    id,
    from,
    sentBy: caller?.name,
    principal: principalOf(caller),
    messageType: await handlers.checkMessage(ref, type, payload),
    payload,
    mode: given.mode === 'steer' ? 'steer' : undefined,
    priority: checkPriority(given.priority),
  }
}

async function toSpawn(
  { workspace, path, caller }: Target,
  given: SpawnInput,
  { handlers, limits }: Deps,
): Promise<Spawn> {
  const { type } = parseEntityUrl(path)
  const { tags = {}, secrets = {} } = given
  checkTags(tags, limits)

  const args = toJson(given.args ?? {}, 'The arguments', limits, 'messageBytes')
  if (!isObject(args)) {
    const message = 'The arguments must be a JSON object, such as {"name": "value"}.'
    throw new WakelogError('INVALID_VALUE', message)
  }
  await handlers.checkArgs({ workspace, type }, args)

  const owner = given.owner
    ? { subject: parseSubject(given.owner.subject), claims: parseClaims(given.owner.claims ?? {}) }
    : asOwner(caller)
  const priority = checkPriority(given.priority)
  return { type, args, tags, secrets, owner, principal: principalOf(caller), priority }
}
