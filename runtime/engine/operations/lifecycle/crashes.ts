/**
 * Counting the deaths of a process against what may have caused them. There are two witnesses. The
 * dead process's crash marker names a culprit. A lost lease only makes a suspect of every wake that
 * the node had, and is held against one if it was on trial, that is, the only suspect to be starting.
 */
import type { TypeRef } from '../../../../protocol/work/claims.js'
import { publicWakeId } from '../../../store/records/wakes.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredWake, Suspicion } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { headWake } from '../mailbox/mailbox.js'
import { recordError } from '../mailbox/sending.js'
import { appendCause, endWake } from '../mailbox/wakes.js'
import { endCleanups } from './cleanups.js'
import { pauseEntity } from './control.js'
import { addDeath, deathsOf, DEATHS_TO_PARK_TYPE, parksType } from './crash-ledger.js'

/** Whose code a process was running. */
export interface Suspect {
  stream: number
  /** With none, the engine was loading the entity. */
  wakeId?: string
  /** Set if the wake's execution was over, and this was code that it had left behind. */
  leftBy?: TypeRef
}

/** Whatever has been found at this many deaths of a process is taken to be their cause. */
const CRASHES_TO_PARK = 3
/** One death is no reason to slow a node's wakes down. From the second, they start one at a time. */
const DEATHS_BEFORE_TRIAL = 2

/** Counts a death against its culprit. Gives what that has parked: an entity's URL, or a type. */
export async function recordCrash(
  draft: Draft,
  { stream, wakeId, leftBy }: Suspect,
  deps: OperationDeps,
): Promise<string | undefined> {
  const entity = await draft.entity(stream)
  const found = entity && (await headWake(draft, entity))
  if (entity && found && found.id === wakeId) {
    const wake = { ...found, crashes: (found.crashes ?? 0) + 1 }
    draft.put('mailbox', entity, entity.first, wake)
    if (wake.crashes < CRASHES_TO_PARK) return undefined
    await parkWake(draft, entity, wake, `The process died ${wake.crashes} times`, deps)
    return entity.path
  }

  // Any other wake was never stored, or another node has finished it.
  const type = wakeId === undefined ? entity : leftBy
  if (!type) return undefined
  const death = { stream, at: draft.now, afterWake: leftBy !== undefined }
  const deaths = await addDeath(draft, type, death)
  const own = deaths.filter((each) => each.stream === stream).length
  if (entity && own >= CRASHES_TO_PARK) {
    const place = leftBy
      ? `in code that ${entity.path} left running after a wake, such as a timer`
      : `while loading ${entity.path}, which may need more memory than there is`
    const message = `The process died ${own} times ${place}. It is paused. Mend that, and resume it.`
    if (parkEntity(draft, entity, message)) return entity.path
  }
  return parksType(deaths) ? type.type : undefined
}

/** Pauses an entity in place of running it, if its type is still parked. Says whether that is so. */
export async function parkIfTypeIs(draft: Draft, entity: EntityRecord): Promise<boolean> {
  if (!parksType(await deathsOf(draft, entity))) return false
  const { type, path } = entity
  const message = `The process died ${DEATHS_TO_PARK_TYPE} times in code that entities of the type "${type}" left running after their wakes, such as a timer. So ${path} is paused. Mend the handler, then run "agents resume --type ${type}".`
  parkEntity(draft, entity, message)
  return true
}

/** Counts a lost lease against the first wake. Gives it as it then is, or nothing if it is parked. */
export async function recordTakeover(
  draft: Draft,
  entity: EntityRecord,
  found: StoredWake,
  blames: boolean,
  deps: OperationDeps,
): Promise<StoredWake | undefined> {
  const { losses = 0, trials, convictions = 0, onTrial } = found.suspicion ?? {}
  const suspicion = {
    losses: losses + 1,
    trials,
    convictions: convictions + Number(blames && onTrial === true),
  }
  const wake = setSuspicion(draft, entity, found, suspicion)
  if (suspicion.convictions < CRASHES_TO_PARK) return wake
  await parkWake(draft, entity, wake, `A node died or froze ${suspicion.losses} times`, deps)
  return undefined
}

/** Has a wake start on its own from now on, since memory ran out while it was one of many. */
export async function recordCrowding(draft: Draft, { stream, wakeId }: Suspect): Promise<void> {
  const entity = await draft.entity(stream)
  const wake = entity && (await headWake(draft, entity))
  if (!entity || !wake || wake.id !== wakeId) return
  const losses = Math.max(DEATHS_BEFORE_TRIAL, wake.suspicion?.losses ?? 0)
  setSuspicion(draft, entity, wake, { ...wake.suspicion, losses })
}

export function needsTrial({ crashes = 0, suspicion }: StoredWake): boolean {
  return Math.max(crashes, suspicion?.losses ?? 0) >= DEATHS_BEFORE_TRIAL
}

export function beginTrial(draft: Draft, entity: EntityRecord, wake: StoredWake): StoredWake {
  const trials = (wake.suspicion?.trials ?? 0) + 1
  return setSuspicion(draft, entity, wake, { ...wake.suspicion, trials, onTrial: true })
}

type Held = Pick<Suspect, 'stream' | 'wakeId'> & { node?: string }

/** The wake has outlived its trial, so the next death is not held against it. */
export function endTrial(draft: Draft, held: Held): Promise<void> {
  return revise(draft, held, (suspicion) => ({ ...suspicion, onTrial: undefined }))
}

/** The wake has made progress, so it was not what stopped the nodes that had it. */
export function clearSuspicion(draft: Draft, held: Held): Promise<void> {
  return revise(draft, held, () => undefined)
}

/** The process was killed from outside during the wake's trial. */
export function acquit(draft: Draft, { stream, wakeId }: Suspect): Promise<void> {
  return revise(draft, { stream, wakeId }, ({ losses, trials }) => ({ losses, trials }))
}

async function revise(
  draft: Draft,
  { stream, wakeId, node }: Held,
  change: (suspicion: Suspicion) => Suspicion | undefined,
): Promise<void> {
  const entity = await draft.entity(stream)
  // A node that thaws must not end the trial that another has begun since.
  if (!entity || (node !== undefined && (entity.owner ?? node) !== node)) return
  const wake = await headWake(draft, entity)
  if (wake?.suspicion && wake.id === wakeId)
    setSuspicion(draft, entity, wake, change(wake.suspicion))
}

function setSuspicion(
  draft: Draft,
  entity: EntityRecord,
  found: StoredWake,
  suspicion: Suspicion | undefined,
): StoredWake {
  const wake = { ...found, suspicion }
  draft.put('mailbox', entity, entity.first, wake)
  return wake
}

/** Fails the first wake with `WAKE_PARKED`. The mailbox goes on. */
async function parkWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  deaths: string,
  deps: OperationDeps,
): Promise<void> {
  const what = wake.cancelled
    ? "this wake's clean-ups, so the rest of them are skipped."
    : `this wake, so it is parked. Mend the handler, then run "agents retry ${entity.path}".`
  const error = { code: 'WAKE_PARKED', message: `${deaths} while running ${what}` }
  const withCause = appendCause(draft, entity, wake)
  recordError(draft, entity, publicWakeId(wake), error)
  if (wake.cancelled) await endCleanups(draft, entity, wake, 'failed', deps)
  else await endWake(draft, entity, withCause, { status: 'failed', error })
}

/** Pauses an entity with `WAKE_PARKED`, unless it has been killed. Says whether it did. */
function parkEntity(draft: Draft, entity: EntityRecord, message: string): boolean {
  if (entity.stopped || entity.stopping) return false
  entity.pausedBy = { code: 'WAKE_PARKED', message }
  recordError(draft, entity, undefined, entity.pausedBy)
  pauseEntity(draft, entity)
  return true
}
