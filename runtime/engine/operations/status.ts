/**
 * An entity's status, as a state machine. The record stores flags, since a pause or a wait must be
 * remembered under another status, and `status` follows from them. Only `transition` writes either.
 */
import type { EntityStatus } from '../../../protocol/api/entities.js'
import { entityStopped, WakelogError } from '../../../protocol/errors.js'
import type { Writable } from '../../../support/writable.js'
import type { EntityRecord, Target } from '../../store/records/streams.js'
import { reached } from '../read/reach.js'
import type { Draft } from '../write/draft.js'

type Flags = Writable<
  Pick<EntityRecord, 'status' | 'begun' | 'parked' | 'paused' | 'pausedBy' | 'stopping' | 'stopped'>
>

interface Transition {
  /** Plain assignments: after `Object.assign`, V8 is slower to copy and to serialize the record. */
  set?: (flags: Flags) => unknown
  /** The statuses in which the event is allowed, each with those that it may lead to. */
  from: Partial<Record<EntityStatus, EntityStatus[]>>
}

/** No event is allowed in `stopped`. */
const transitions = {
  /** A wake has joined the mailbox. */
  enqueue: {
    from: { idle: ['running'], running: ['running'], waiting: ['waiting'], paused: ['paused'] },
  },
  /** The first wake makes its first commit, and goes on. */
  begin: { set: (it) => (it.begun = true), from: { running: ['running'], paused: ['paused'] } },
  /** The first wake can do nothing until a wait settles, or its backoff ends. */
  park: { set: (it) => (it.parked = true), from: { running: ['waiting'], paused: ['paused'] } },
  unpark: {
    set: (it) => (it.parked = undefined),
    from: { waiting: ['running'], paused: ['paused'] },
  },
  /** The first wake has left the mailbox. */
  end: {
    set: (it) => (it.begun = it.parked = undefined),
    from: { running: ['idle', 'running'], waiting: ['idle', 'running'], paused: ['paused'] },
  },
  pause: {
    set: (it) => (it.paused = true),
    from: { idle: ['paused'], running: ['paused'], waiting: ['paused'], paused: ['paused'] },
  },
  resume: {
    set: (it) => (it.paused = it.pausedBy = undefined),
    from: {
      idle: ['idle'],
      running: ['running'],
      waiting: ['waiting'],
      paused: ['idle', 'running', 'waiting'],
    },
  },
  /** It takes no more work, but may have wakes to cancel or clean-ups to run, which no pause holds up. */
  kill: {
    set: (it) => {
      it.stopping = true
      it.paused = it.pausedBy = undefined
    },
    from: {
      idle: ['idle'],
      running: ['running'],
      waiting: ['waiting'],
      paused: ['idle', 'running', 'waiting'],
    },
  },
  /** The entity ends for good. Its wakes are cancelled first. */
  stop: {
    set: (it) => {
      it.stopped = true
      it.stopping = undefined
    },
    from: { idle: ['stopped'] },
  },
} satisfies Record<string, Transition>

type StatusEvent = keyof typeof transitions

/** Applies an event and saves the record. A refusal is a bug, and rolls the operation back. */
export function transition(draft: Draft, entity: EntityRecord, event: StatusEvent): void {
  const { set, from }: Transition = transitions[event]
  const before = entity.status
  const flags: Flags = entity
  set?.(flags)
  flags.status = statusOf(entity)
  if (!from[before]?.includes(entity.status) || !isConsistent(entity)) {
    const message = `"${event}" is not allowed for ${entity.path}, which is ${before} with ${entity.pending} wakes. This is a bug in Wakelog.`
    throw new WakelogError('INTERNAL', message)
  }
  draft.save(entity)
}

/** Throws if the entity has stopped or been killed, and so takes no more work. */
export function checkLiving({ stopped, stopping, path }: EntityRecord): void {
  if (stopped || stopping) throw entityStopped(path)
}

/** The entity that a caller names, if it still takes work. */
export async function living(draft: Draft, address: Target): Promise<EntityRecord> {
  const entity = reached(address, await draft.entityAt(address))
  checkLiving(entity)
  return entity
}

function statusOf({ stopped, paused, parked, pending }: EntityRecord): EntityStatus {
  if (stopped) return 'stopped'
  if (paused) return 'paused'
  if (pending === 0) return 'idle'
  return parked ? 'waiting' : 'running'
}

/** Only a wake that has begun can park. With no wake nothing has begun, and only then can it stop. */
function isConsistent(entity: EntityRecord): boolean {
  const { stopped, stopping, paused, parked, begun, pending } = entity
  if ((parked && !begun) || (stopping && paused)) return false
  return pending === 0 ? !begun : !stopped
}
