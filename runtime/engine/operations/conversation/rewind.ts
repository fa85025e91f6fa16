/**
 * Taking a conversation back to before a message. The log only grows: a `rewinds` row says which
 * wakes readers are to leave out, and the model's messages are put back as they were. The past is read
 * outside the writer, and one commit then reads what has been added since, and makes the change.
 */
import { messageNotFound, quote, WakelogError } from '../../../../protocol/errors.js'
import { timelineChange, timelineTypes, type Timeline } from '../../../../protocol/log/timeline.js'
import type { EntityRecord, Target } from '../../../store/records/streams.js'
import type { Message } from '../../../store/records/wakes.js'
import type { Reader } from '../../../store/store.js'
import { summaryOf } from '../../read/failures.js'
import { reached } from '../../read/reach.js'
import type { Draft } from '../../write/draft.js'
import type { Operation } from '../../write/writer.js'
import type { Chores } from '../chores.js'
import type { OperationDeps } from '../deps.js'
import { cancelTree, END_USER } from '../lifecycle/sweep.js'
import { deliver, headWake } from '../mailbox/mailbox.js'
import { cancelWake } from '../mailbox/wakes.js'
import { checkLiving } from '../status.js'
import { closeRequest } from '../triggers/requests.js'
import { Trail } from './trail.js'
import { isWithdrawable, queuedWake, withdrawWake } from './withdraw.js'

interface Parts {
  store: Reader
  chores: Pick<Chores, 'run'>
  commit: <Value>(operation: Operation<Value>) => Promise<Value>
}

export interface Rewind {
  to: string
  /** The message that takes its place, in the same commit. If its id is known, nothing is done. */
  replacement?: Message
}

/** The model's messages as they were at an offset. */
interface Past {
  offset: number
  rows: Timeline['modelMessages'][]
}

/** Gives the id of the replacement, or else of the message that it went back to. */
export async function rewind(
  target: Target,
  order: Rewind,
  { store, commit, chores }: Parts,
  deps: OperationDeps,
): Promise<{ stream: number; id: string }> {
  const found = reached(target, await store.streamAt(target))
  const { id: newId } = order.replacement ?? {}
  if (newId !== undefined && (await store.row('outcomes', found.id, newId)))
    return { stream: found.id, id: newId }

  const trail = await Trail.of(store, found, order.to)
  const { isEndUser, subject } = target.caller ?? {}
  if (!trail || (isEndUser && trail.sender.sentBy !== subject)) throw messageNotFound(order.to)

  for (let past: Past | undefined; ;) {
    if (trail.isRewritten && past?.offset !== trail.start) {
      const view = await deps.views.load(found.id, trail.start)
      past = { offset: trail.start, rows: [...view.timeline('modelMessages').values()] }
    }
    const done = await commit(async (draft) => {
      const entity = reached(target, await draft.entity(found.id))
      return applyRewind(draft, entity, order, trail.copy(), past, deps)
    })
    if (done && !done.isSwept) await chores.run(found.id, 'sweep')
    if (done) return { stream: found.id, id: done.id }
    await trail.advance(store, reached(target, await store.stream(found.id)).head)
  }
}

/** Gives nothing if it must be called again: it needs a `past`, or has more messages to withdraw. */
async function applyRewind(
  draft: Draft,
  entity: EntityRecord,
  { to, replacement }: Rewind,
  trail: Trail,
  past: Past | undefined,
  deps: OperationDeps,
): Promise<{ id: string; isSwept: boolean } | undefined> {
  const newId = replacement?.id
  if (newId !== undefined && (await draft.get('outcomes', entity, newId)))
    return { id: newId, isSwept: true }
  checkLiving(entity)
  const catchUp = () => trail.advance(draft.stored, entity.head, draft.tail(entity))
  await catchUp()

  if (trail.isRewound || (await draft.get('outcomes', entity, to))?.withdrawn) {
    if (!replacement) return { id: to, isSwept: true }
    const message = `The message ${quote(to)} is no longer in the conversation, so nothing can replace it. Send it as a new one.`
    throw new WakelogError('NOT_REWINDABLE', message)
  }
  if (trail.isRewritten && trail.wakes.size > 0 && past?.offset !== trail.start) return undefined

  // A message that is only queued is withdrawn, and the reply in progress has nothing to do with it.
  const isQueued = trail.wakes.size === 0 && (await isWithdrawable(draft, entity, to))
  const cancels = !isQueued && (await isSendersTurn(draft, entity, trail))
  if (!(await withdrawQueued(draft, entity, trail, isQueued, deps))) return undefined

  const isSwept = !cancels || (await cancelTree(draft, entity, deps, END_USER)).isDone
  if (!isQueued) {
    await catchUp()
    await goBack(draft, entity, trail, past, deps)
  }
  return { id: replacement ? await deliver(draft, entity, replacement, deps.limits) : to, isSwept }
}

/** Whether the sender's own message is being handled. Any other work is not theirs to throw away. */
async function isSendersTurn(draft: Draft, entity: EntityRecord, trail: Trail): Promise<boolean> {
  const wake = await headWake(draft, entity)
  if (!wake || wake.cancelled) return false
  if (trail.sameSender.has(wake.id) || wake.joined?.includes(trail.id)) return true
  const message = `${entity.path} is busy with other work, which a rewind would end. Try again when it is done, or cancel it.`
  throw new WakelogError('NOT_REWINDABLE', message)
}

/**
 * Withdraws the sender's queued messages, and says whether that was all: a mailbox may be large, so
 * it takes a slice. The last goes first, so that none moves up and begins.
 */
async function withdrawQueued(
  draft: Draft,
  entity: EntityRecord,
  { queued }: Trail,
  currentGoesOn: boolean,
  { limits }: OperationDeps,
): Promise<boolean> {
  let [count, bytes] = [0, 0]
  for (const id of [...queued].reverse()) {
    if (count >= limits.slice || bytes >= limits.recentBytes) return false
    const found = await queuedWake(draft, entity, id)
    if (!found || (found.number === entity.first && !entity.paused)) continue
    if (currentGoesOn && !(await isWithdrawable(draft, entity, id))) continue
    ;[count, bytes] = [count + 1, bytes + found.wake.bytes]
    // A retry's message has been handled before, so it leaves with the rest of the conversation.
    if (found.wake.earlier) await cancelWake(draft, entity, found.wake, rewound(), limits, found)
    else await withdrawWake(draft, entity, found)
  }
  return true
}

const rewound = () => new WakelogError('CANCELLED', 'The conversation was rewound.')

async function goBack(
  draft: Draft,
  entity: EntityRecord,
  trail: Trail,
  past: Past | undefined,
  { views }: OperationDeps,
): Promise<void> {
  const remove = (key: string) =>
    draft.append(entity, { type: timelineTypes.modelMessages, key, operation: 'delete' })
  if (trail.isRewritten && past) {
    // Rows keep the order of their inserts, so one that is missing cannot be put back alone.
    const now = await views.load(entity.id, entity.head, draft.tail(entity))
    for (const key of now.timeline('modelMessages').keys()) remove(key)
    for (const row of past.rows) draft.append(entity, timelineChange('modelMessages', row))
  } else {
    for (const key of trail.added) remove(key)
  }

  for (const id of trail.requests) await closeRequest(draft, entity, id, 'cancelled')
  for (const id of trail.failed) await forbidRetry(draft, entity, id)

  const { id: to } = trail
  const through = [...trail.wakes].at(-1) ?? to
  const row = { key: `rewind-${entity.id}-${entity.head}`, to, through, timestamp: draft.timestamp }
  draft.append(entity, timelineChange('rewinds', row))
  entity.rewoundAt = entity.head
  draft.save(entity)
}

/** A retry would go on with a run whose messages are gone. The failure stays listed for staff. */
async function forbidRetry(draft: Draft, entity: EntityRecord, id: string): Promise<void> {
  const outcome = await draft.get('outcomes', entity, id)
  if (!outcome?.failed) return
  const failure = await draft.get('failures', entity, id)
  const summary = failure?.summary ?? summaryOf(outcome)
  if (failure) draft.put('failures', entity, id, { ...failure, summary, isRewound: true })
  draft.put('outcomes', entity, id, { ...outcome, failed: undefined })
  if (entity.lastFailed === id) entity.lastFailed = undefined
}
