/** What a handler's commits do. */
import { WakelogError } from '../../../../protocol/errors.js'
import type { Commit, Effect, Ending } from '../../../../protocol/work/commits.js'
import type { EntityRecord, StoredWake } from '../../../store/records.js'
import { beginWait } from '../triggers/entity-waits.js'
import type { Draft } from '../../write/draft.js'
import type { Tail } from '../../../../protocol/log/events.js'
import { Conflict } from '../../write/writer.js'
import { applyEffects } from '../effects.js'
import { resolveShared } from '../shared.js'
import { dropLease, type Ticket } from './leases.js'
import { stopEntity } from '../lifecycle/lifecycle.js'
import { firstWake, setOutcome } from './mailbox.js'
import type { OperationDeps } from '../deps.js'
import { transition } from '../status.js'
import { recordError } from './sending.js'
import { BACKOFF_KEY, setParked, takeWait } from '../triggers/waits.js'
import { addCheckpoint, announce, endWake } from './wakes.js'

/** Where a stream stands after a commit. */
export interface Committed {
  offset: number
  tail: Tail
}

export interface NumberedCommit extends Commit {
  /** Counts an entity's commits from 1. Sending one again, after a lost reply, changes nothing. */
  number: number
  /** How many settled waits the handler had heard of. */
  settled: number
}

/** A commit in the middle of a wake. */
export async function applyCommit(
  draft: Draft,
  ticket: Ticket,
  commit: NumberedCommit,
  deps: OperationDeps,
): Promise<Committed | Conflict> {
  const { entity, wake: found } = await fence(draft, ticket)
  if ((entity.commits ?? 0) >= commit.number) {
    return { offset: entity.committedAt ?? entity.head, tail: draft.tail(entity) }
  }

  const effects = await resolveShared(draft, entity, commit.effects, deps.views)
  if (effects instanceof Conflict) return effects

  let wake = begin(draft, entity, found, ticket)
  wake = amended(wake, await applyEffects(draft, entity, effects, deps, wake))

  for (const key of commit.taken ?? []) await takeWait(draft, entity, key)
  for (const { key, wait } of commit.waits ?? []) {
    await beginWait(draft, entity, { stream: entity.id, wakeId: wake.id, key }, wait, deps)
  }
  if (commit.waits?.length) wake = { ...wake, hasWaits: true }

  await setParked(draft, entity, commit.parked === true && commit.settled === entity.settled)
  // The other nodes may now give its place away, so it must not go on without a new claim.
  if (entity.parked && ticket.node && deps.handlers.concurrency(entity) < Infinity) {
    dropLease(draft, entity, ticket.node)
  }
  if (commit.checkpoint) {
    const { start, firstWake } = ticket
    wake = addCheckpoint(draft, entity, { ...wake, start, firstWake }, commit.checkpoint)
    entity.worked = true
  }

  // The row holds the whole message, and streamed text leaves it as it is.
  if (wake !== found) draft.put('mailbox', entity, entity.first, wake)
  entity.commits = commit.number
  entity.committedAt = entity.head
  draft.save(entity)
  return { offset: entity.head, tail: draft.tail(entity) }
}

/** A handler's last commit. Says whether the entity has more to do. */
export async function applyEnding(
  draft: Draft,
  ticket: Ticket,
  given: Effect[],
  ending: Ending,
  deps: OperationDeps,
): Promise<(Committed & { more: boolean }) | Conflict> {
  const { entity, wake: found } = await fence(draft, ticket)
  const effects = await resolveShared(draft, entity, given, deps.views)
  if (effects instanceof Conflict) return effects

  const since = entity.head
  const ends = ending.status === 'completed' || ending.status === 'failed'
  let wake = ends ? announce(draft, entity, found) : begin(draft, entity, found, ticket)

  wake = amended(wake, await applyEffects(draft, entity, effects, deps, wake))
  if (ending.status === 'completed' || effects.length > 0) entity.worked = true
  if (ending.status !== 'completed' && !ending.recorded) {
    recordError(draft, entity, wake.id, ending.error)
  }
  if ('rerun' in ending && ending.rerun.length > 0) {
    wake = addCheckpoint(draft, entity, wake, { entries: [], effects: {}, rerun: ending.rerun })
  }

  switch (ending.status) {
    case 'completed':
      await endWake(draft, entity, wake, ending, { since })
      break
    case 'failed':
      await endWake(
        draft,
        entity,
        wake,
        {
          status: 'failed',
          error: ending.error,
          text: ending.text,
        },
        { since },
      )
      break
    case 'retrying':
      wake = { ...wake, failures: wake.failures + 1, backingOff: true, hasWaits: true }
      draft.put('mailbox', entity, entity.first, wake)
      draft.put('triggers', entity, BACKOFF_KEY, {
        kind: 'backoff',
        dueAt: draft.now + ending.afterMs,
      })
      await setParked(draft, entity, true)
      break
    case 'stuck':
      draft.put('mailbox', entity, entity.first, wake)
      transition(draft, entity, 'pause')
      break
  }

  if (ends && wake.stop !== undefined) await stopEntity(draft, entity, wake.stop)
  const more = entity.status === 'running'
  if (!more) dropLease(draft, entity, ticket.node)
  return { offset: entity.head, tail: draft.tail(entity), more }
}

function amended(wake: StoredWake, changes: Partial<StoredWake> | undefined): StoredWake {
  return changes ? { ...wake, ...changes } : wake
}

async function fence(
  draft: Draft,
  ticket: Ticket,
): Promise<{ entity: EntityRecord; wake: StoredWake }> {
  const entity = await draft.entity(ticket.stream)
  const wake = entity && (await firstWake(draft, entity))
  if (!entity || wake?.id !== ticket.wakeId || entity.owner !== ticket.node) throw fenced()
  // A claim is not stored, so retention may pass a handler that stalls before its first commit.
  if (wake.start === undefined && ticket.start < (entity.trimmedTo ?? 0)) throw fenced()
  return { entity, wake }
}

export function fenced(): WakelogError {
  return new WakelogError(
    'FENCED',
    'The wake has ended or moved, so its handler can commit nothing more.',
  )
}

/** A wake shows as `running` from its first commit, unless that is also its last. */
function begin(draft: Draft, entity: EntityRecord, wake: StoredWake, ticket: Ticket): StoredWake {
  if (entity.begun) return wake
  transition(draft, entity, 'begin')
  // Until a checkpoint stores its start, this is what keeps retention from passing that.
  const begunAt = wake.start === undefined ? ticket.start : entity.head
  const announced = announce(draft, entity, wake)
  const outcome = { id: wake.id, status: 'running', number: entity.first } as const
  setOutcome(draft, entity, outcome, wake.begunAt === undefined ? 'insert' : 'update')
  return { ...announced, begunAt }
}
