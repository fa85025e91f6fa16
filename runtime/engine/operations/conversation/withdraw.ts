/** Taking back a message that has not been taken up, and stopping one that has. */
import { isFinal } from '../../../../protocol/api/entities.js'
import type { Identity } from '../../../../protocol/api/identity.js'
import { messageNotFound, quote, WakelogError } from '../../../../protocol/errors.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Message, StoredWake } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { cancelTree, END_USER, type Swept } from '../lifecycle/sweep.js'
import { headWake, takeDelayed } from '../mailbox/mailbox.js'
import { endWake } from '../mailbox/wakes.js'

const WITHDRAWN = {
  status: 'cancelled',
  error: { code: 'CANCELLED', message: 'The message was withdrawn.' },
  withdrawn: true,
} as const

/** Withdraws a message that is queued or delayed. A repeat changes nothing. */
export async function withdrawMessage(
  draft: Draft,
  entity: EntityRecord,
  id: string,
  caller: Identity | undefined,
): Promise<void> {
  const outcome = await draft.get('outcomes', entity, id)
  if (!outcome) throw messageNotFound(id)
  if (outcome.withdrawn) return
  const { status, number } = outcome
  if (status !== 'queued') throw hasBegun(id, isFinal(status) ? 'has been handled' : 'has begun')

  if (number === undefined) {
    const key = `message:${id}`
    const trigger = await draft.get('triggers', entity, key)
    if (trigger?.kind !== 'message' || !mayWithdraw(caller, trigger.message.principal))
      throw messageNotFound(id)
    takeDelayed(draft, entity, key, trigger)
    return draft.put('outcomes', entity, id, { id, ...WITHDRAWN })
  }

  const found = await queuedWake(draft, entity, id)
  if (!found || !isCallers(found.wake, caller)) throw messageNotFound(id)
  if (mayHaveBeenRead(entity, found)) throw hasBegun(id, 'has begun')
  await withdrawWake(draft, entity, found)
}

interface Queued {
  wake: StoredWake
  number: number
}

export async function queuedWake(
  draft: Draft,
  entity: EntityRecord,
  id: string,
): Promise<Queued | undefined> {
  const { status, number } = (await draft.get('outcomes', entity, id)) ?? {}
  if (status !== 'queued' || number === undefined) return undefined
  const wake = await draft.get('mailbox', entity, number)
  return wake && { wake, number }
}

export async function isWithdrawable(
  draft: Draft,
  entity: EntityRecord,
  id: string,
): Promise<boolean> {
  const found = await queuedWake(draft, entity, id)
  return found !== undefined && !mayHaveBeenRead(entity, found)
}

/**
 * Cancels the current wake, and those of descendants. With an `id`, it does so only if that is the
 * current wake, so a repeat is harmless, and the steering messages that wait to join it end with it.
 */
export async function cancelCurrent(
  draft: Draft,
  entity: EntityRecord,
  { id, caller }: { id?: string; caller?: Identity },
  deps: OperationDeps,
): Promise<Swept> {
  const current = await headWake(draft, entity)
  const isAnother = id !== undefined && current?.id !== id && !current?.joined?.includes(id)
  // What staff have approved is not a customer's to stop, and a second click on Stop would.
  if (isAnother || (caller?.isEndUser && current?.row)) return { cancelled: [], isDone: true }
  if (id === undefined || !current)
    return cancelTree(draft, entity, deps, caller?.isEndUser ? END_USER : undefined)

  for (const number of entity.steers ?? []) {
    const wake = number > entity.first && (await draft.get('mailbox', entity, number))
    if (!wake) continue
    const subject = wake.cause.principal?.subject
    const mayJoin = subject === undefined || subject === current.cause.principal?.subject
    if (mayJoin && isCallers(wake, caller)) await withdrawWake(draft, entity, { wake, number })
  }
  return cancelTree(draft, entity, deps, END_USER)
}

export async function withdrawWake(
  draft: Draft,
  entity: EntityRecord,
  { wake, number }: Queued,
): Promise<void> {
  await endWake(draft, entity, wake, WITHDRAWN, { number })
  // The first wake of a paused entity may have been claimed before the pause.
  const reason = new WakelogError('CANCELLED', WITHDRAWN.error.message)
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
}

/** A claim is not stored, and nor is a run's reading of a steering message until its next step. */
function mayHaveBeenRead(entity: EntityRecord, { wake, number }: Queued): boolean {
  if (wake.earlier) return true
  const isAtRest = entity.paused === true && !entity.begun
  if (number === entity.first) return !isAtRest
  const isWaiting = entity.parked === true && !entity.queuedPermits
  return entity.steers?.includes(number) === true && !isAtRest && !isWaiting
}

function isCallers({ cause }: StoredWake, caller: Identity | undefined): boolean {
  return cause.type === 'message_received' && mayWithdraw(caller, cause.principal)
}

function mayWithdraw(caller: Identity | undefined, sender: Message['principal']): boolean {
  return !caller?.isEndUser || sender?.subject === caller.subject
}

function hasBegun(id: string, state: string): WakelogError {
  const message = `The message ${quote(id)} ${state}, so it cannot be withdrawn. Cancel it, or rewind to it.`
  return new WakelogError('NOT_WITHDRAWABLE', message)
}
