/** A wake's claim, made from its entity's rows: in a draft to run it, or from the store to show it. */
import type { Claim } from '../../../protocol/work/claims.js'
import type { Checkpoint } from '../../../protocol/work/commits.js'
import type { MaybePromise } from '../../../support/deferred.js'
import type { Keyring } from '../../store/keyring.js'
import type { EntityRecord } from '../../store/records/streams.js'
import { ONLY, type Keyed, type TableName, type Tables } from '../../store/records/tables.js'
import type { Trigger, WaitTrigger } from '../../store/records/triggers.js'
import { publicWakeId, type StoredWake } from '../../store/records/wakes.js'

/** Where an entity's rows are read. A draft fits this shape. */
export interface RowSource {
  get<Name extends TableName>(
    table: Name,
    owner: EntityRecord,
    key: string,
  ): MaybePromise<Tables[Name] | undefined>
  list<Name extends TableName>(table: Name, owner: EntityRecord): Promise<Keyed<Tables[Name]>[]>
  waits(owner: EntityRecord): Promise<Keyed<Trigger>[]>
}

export type ListedWait = WaitTrigger & { key: string }

/** `now` is the start of a wake that has none stored. */
export async function buildClaim(
  rows: RowSource,
  entity: EntityRecord,
  wake: StoredWake,
  waits: readonly ListedWait[],
  { now, keyring }: { now: number; keyring: Keyring },
): Promise<Claim> {
  const origin = entity.hasEndowment ? await rows.get('origins', entity, ONLY) : undefined
  const journal = wake.checkpoints > 0 ? await readJournal(rows, entity, wake) : []

  // Only a journal of format 1, whose checkpoints have no time, does not say what was asked.
  const lacksPayloads = journal[0] !== undefined && !('at' in journal[0])
  const claimedWaits: Claim['waits'] = []
  for (const { key, result, for: kind, target = '' } of waits) {
    const request =
      lacksPayloads && kind === 'request' ? await rows.get('requests', entity, target) : undefined
    claimedWaits.push(request ? { key, result, payload: request.payload } : { key, result })
  }

  const { cancelled } = wake
  const { subject } = entity
  return {
    workspace: entity.workspace,
    url: entity.path,
    type: entity.type,
    uid: entity.uid,
    secrets: origin ? keyring.open(origin.secrets) : {},
    owner: subject === undefined ? undefined : { subject, claims: origin?.claims ?? {} },
    inherited: origin?.inherited,
    version: entity.version,
    depth: entity.depth,
    wakeId: publicWakeId(wake),
    cause: wake.cause,
    trace: wake.trace,
    causeOffset: wake.causeOffset ?? entity.head,
    firstWake: wake.firstWake ?? !entity.worked,
    startedAt: wake.startedAt ?? now,
    failures: wake.failures,
    journal,
    journalVersion: wake.journalVersion,
    accepted: wake.accepted,
    waits: claimedWaits,
    cancelled: cancelled && { checkpoints: cancelled.checkpoints, cleanups: cancelled.cleanups },
  }
}

/** The checkpoints that the wake had when its row was read. */
export async function readJournal(
  rows: RowSource,
  entity: EntityRecord,
  { checkpoints }: StoredWake,
): Promise<Checkpoint[]> {
  const journal = new Array<Checkpoint>(checkpoints)
  for (const { key, value } of await rows.list('journal', entity)) {
    if (Number(key) < checkpoints) journal[Number(key)] = value
  }
  return journal
}

/** An entity's waits: the open ones, and then the others in the order in which they settled. */
export async function listWaits(rows: RowSource, entity: EntityRecord): Promise<ListedWait[]> {
  const triggers = await rows.waits(entity)
  return triggers
    .flatMap(({ key, value }) => (value.kind === 'wait' ? [{ key, ...value }] : []))
    .sort((a, b) => (a.order ?? 0) - (b.order ?? 0))
}
