/** Handing a wake to a handler. */
import type { Claim } from '../../protocol/work.js'
import { ONLY, type EntityRecord, type StoredWake } from '../store/records.js'
import type { Draft, Tail } from './draft.js'
import { firstWake } from './mailbox.js'
import { openWaits } from './waits.js'
import { addCheckpoint, readJournal } from './wakes.js'

/** What each commit of a handler shows, to prove that its wake is still the first. */
export interface Ticket {
  stream: number
  wakeId: string
  /** The offset that the handler starts from. */
  start: number
  firstWake: boolean
}

export interface Claimed {
  claim: Claim
  ticket: Ticket
  tail: Tail
  /** The wake's commits, and the entity's settled waits, so far. */
  commits: number
  settled: number
}

/** The first wake of an entity that has work to do. As a rule, claiming it writes nothing. */
export async function claimWake(draft: Draft, stream: number): Promise<Claimed | undefined> {
  const entity = await draft.entity(stream)
  const found = entity?.status === 'running' ? await firstWake(draft, entity) : undefined
  if (!entity || !found) return undefined
  const wake = found.earlier ? restoreJournal(draft, entity, found) : found

  const isFirst = wake.firstWake ?? !entity.worked
  const origin = entity.hasEndowment ? await draft.get('origins', entity, ONLY) : undefined
  return {
    claim: {
      workspace: entity.workspace,
      url: entity.path,
      type: entity.type,
      uid: entity.uid,
      secrets: origin?.secrets ?? {},
      inherited: origin?.inherited,
      version: entity.version,
      depth: entity.depth,
      wakeId: wake.id,
      cause: wake.cause,
      causeOffset: wake.causeOffset ?? entity.head,
      firstWake: isFirst,
      failures: wake.failures,
      journal: wake.checkpoints > 0 ? await readJournal(draft, entity) : [],
      waits: wake.hasWaits ? await openWaits(draft, entity) : [],
    },
    ticket: { stream, wakeId: wake.id, start: wake.start ?? entity.head, firstWake: isFirst },
    tail: draft.tail(entity),
    commits: wake.commits,
    settled: entity.settled,
  }
}

/** A retried wake replays on the state of its time. A last checkpoint brings it to the present. */
function restoreJournal(
  draft: Draft,
  entity: EntityRecord,
  { earlier = [], ...rest }: StoredWake,
): StoredWake {
  let wake: StoredWake = rest
  for (const checkpoint of earlier) wake = addCheckpoint(draft, entity, wake, checkpoint)
  if (earlier.length > 0) wake = addCheckpoint(draft, entity, wake, { entries: [], effects: {} })
  draft.put('mailbox', entity, entity.first, wake)
  return wake
}
