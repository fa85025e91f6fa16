/** Handing a wake to a handler. */
import type { Claim } from '../../protocol/work.js'
import { ONLY } from '../store/records.js'
import type { Draft, Tail } from './draft.js'
import { firstWake } from './mailbox.js'
import { openWaits } from './waits.js'
import { readJournal } from './wakes.js'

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

/** The first wake of an entity that has work to do. Claiming it writes nothing. */
export async function claimWake(draft: Draft, stream: number): Promise<Claimed | undefined> {
  const entity = await draft.entity(stream)
  const wake = entity?.status === 'running' ? await firstWake(draft, entity) : undefined
  if (!entity || !wake) return undefined

  const isFirst = wake.firstWake ?? !entity.worked
  const origin = entity.hasSecrets ? await draft.get('origins', entity, ONLY) : undefined
  return {
    claim: {
      workspace: entity.workspace,
      url: entity.path,
      type: entity.type,
      uid: entity.uid,
      secrets: origin?.secrets ?? {},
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
