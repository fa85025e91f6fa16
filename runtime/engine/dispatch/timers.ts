import type { Clock } from '../../../support/clock.js'
import { concurrently } from '../../../support/concurrently.js'
import type { Logger } from '../../../support/logger.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { Keyed } from '../../store/records/tables.js'
import type { Trigger } from '../../store/records/triggers.js'
import { isStoreDown, type Reader } from '../../store/store.js'
import type { Draft } from '../write/draft.js'
import { enqueueMessage, takeDelayed } from '../operations/mailbox/mailbox.js'
import { choreLeaseMs, isChore } from '../operations/chores.js'
import { fireDeadline } from '../operations/lifecycle/cleanups.js'
import { fireRetention } from '../operations/lifecycle/retention.js'
import type { OperationDeps } from '../operations/deps.js'
import { fireLimit } from '../operations/permits/granting.js'
import { beginNotifying } from '../operations/triggers/reminders.js'
import { closeRequest } from '../operations/triggers/requests.js'
import { fireSchedule } from '../operations/triggers/schedules.js'
import { fireSubscription } from '../operations/triggers/subscriptions.js'
import { endBackoff, fireWait } from '../operations/triggers/waits.js'
import { BACKGROUND, type Writer } from '../write/writer.js'
import { storeBackoffMs } from './backoff.js'

const FIRED_AT_ONCE = 256
/** While timers are behind, a round between two pages looks at workspaces, and those due get turns. */
const SEEN_IN_A_ROUND = 1024
const TURNS_IN_A_ROUND = 64
const TURNS_AT_ONCE = 8
const FIRED_IN_A_TURN = 16
/** How long a trigger that cannot be fired stands aside, so that it holds up no other. */
const POSTPONED_MS = 60_000

/**
 * Fires triggers at their time. Only the soonest time is kept in memory. Those of one workspace fire
 * in the order of their times, and another's do not wait for a burst of them.
 */
export class Timers {
  #armedFor = Infinity
  #disarm?: () => void
  #firing?: Promise<void>
  /** When the last page was read. A timer that was due then and is still there shows a backlog. */
  #readAt = -Infinity
  #nextWorkspace = ''
  #failures = 0
  #stopped = false

  constructor(
    private readonly deps: {
      store: Pick<Reader, 'timers' | 'timerWorkspaces'>
      writer: Writer
      clock: Clock
      logger: Logger
    },
    private readonly operations: OperationDeps,
  ) {}

  get busy(): boolean {
    return this.#firing !== undefined || this.#armedFor <= this.deps.clock.now()
  }

  /** Makes sure that the store is checked for due triggers no later than `time`. */
  expect(time: number): void {
    if (this.#stopped || time >= this.#armedFor) return
    this.#disarm?.()
    this.#armedFor = time
    this.#disarm = this.deps.clock.at(time, () => {
      this.#armedFor = Infinity
      const firing: Promise<void> = Promise.resolve(this.#firing)
        .then(() => this.#fireDue())
        .finally(() => {
          if (this.#firing === firing) this.#firing = undefined
        })
      this.#firing = firing
    })
  }

  async stop(): Promise<void> {
    this.#stopped = true
    this.#disarm?.()
    await this.#firing
  }

  async #fireDue(): Promise<void> {
    const { store, clock, logger } = this.deps
    if (this.#stopped) return
    try {
      const [soonest] = await store.timers(1)
      if (soonest?.value.dueAt === undefined) return
      if (soonest.value.dueAt > clock.now()) return this.expect(soonest.value.dueAt)

      if (soonest.value.dueAt <= this.#readAt) await this.#takeTurns()
      this.#readAt = clock.now()
      await this.#firePage(FIRED_AT_ONCE)
      this.#failures = 0
      this.expect(clock.now())
    } catch (error) {
      if (this.#stopped) return
      logger.error({ err: error }, 'Timers could not be fired. Trying again.')
      this.expect(clock.now() + storeBackoffMs(++this.#failures))
    }
  }

  async #takeTurns(): Promise<void> {
    const { store, clock } = this.deps
    const found = await store.timerWorkspaces(this.#nextWorkspace, SEEN_IN_A_ROUND + 1)
    const [unseen] = found.splice(SEEN_IN_A_ROUND)
    const due = found.filter(({ soonest }) => soonest <= clock.now())
    const [next = unseen] = due.splice(TURNS_IN_A_ROUND)
    this.#nextWorkspace = next?.workspace ?? ''
    await concurrently(due, { limit: TURNS_AT_ONCE }, ({ workspace }) =>
      this.#firePage(FIRED_IN_A_TURN, workspace),
    )
  }

  async #firePage(limit: number, workspace?: string): Promise<void> {
    const timers = await this.deps.store.timers(limit, workspace)
    // If the clock moved on between two timers, the later could fire without the earlier.
    const now = this.deps.clock.now()
    const due = timers.filter(({ value }) => isDue(value, now))
    await Promise.all(due.map((timer) => this.#fire(timer)))
  }

  async #fire(timer: Keyed<Trigger>): Promise<void> {
    const { writer, logger } = this.deps
    try {
      const about = { ...BACKGROUND, stream: timer.stream }
      await writer.commit((draft) => fire(draft, timer, this.operations), about)
    } catch (error) {
      if (isStoreDown(error) || this.#stopped) throw error
      const about = { err: error, stream: timer.stream, trigger: timer.key }
      logger.error(about, 'A timer could not be fired. It is tried again in a minute.')
      await writer.commit((draft) => postpone(draft, timer))
    }
  }
}

function isDue({ dueAt }: Trigger, now: number): boolean {
  return dueAt !== undefined && dueAt <= now
}

async function postpone(draft: Draft, { stream, key }: Keyed<Trigger>): Promise<void> {
  const record = await draft.stream(stream)
  const trigger = record && (await draft.get('triggers', record, key))
  if (record && trigger && isDue(trigger, draft.now))
    draft.put('triggers', record, key, { ...trigger, dueAt: draft.now + POSTPONED_MS })
}

/** The trigger is read again here, so that it fires once however often this is called. */
async function fire(
  draft: Draft,
  { stream, key }: Keyed<Trigger>,
  deps: OperationDeps,
): Promise<void> {
  const record = await draft.stream(stream)
  const trigger = record && (await draft.get('triggers', record, key))
  if (!record || !trigger || !isDue(trigger, draft.now)) return
  if (record.kind === 'limit') return fireLimit(draft, record)
  if (isChore(trigger)) {
    const dueAt = draft.now + choreLeaseMs[trigger.kind]
    return draft.put('triggers', record, key, { ...trigger, dueAt })
  }
  if (trigger.kind === 'staged') return draft.erase(record)
  if (trigger.kind === 'retention') return fireRetention(draft, record, trigger.offset, deps)
  if (trigger.kind === 'expiry') for (const hooks of deps.hooks) await hooks.expire?.(draft, record)
  else if (record.kind === 'entity') await fireInEntity(draft, record, key, trigger, deps)
}

async function fireInEntity(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  trigger: Trigger,
  deps: OperationDeps,
): Promise<void> {
  switch (trigger.kind) {
    case 'wait':
      return fireWait(draft, entity, key, trigger)
    case 'subscription':
      return fireSubscription(draft, { entity, key, trigger }, deps.limits)
    case 'schedule':
      return fireSchedule(draft, entity, trigger, deps)
    case 'message': {
      const message = takeDelayed(draft, entity, key, trigger)
      return enqueueMessage(draft, entity, message.id, message)
    }
    case 'request':
      return closeRequest(draft, entity, trigger.id, 'expired')
    case 'reminder':
      return beginNotifying(draft, entity, trigger)
    case 'cleanup':
      return fireDeadline(draft, entity, trigger.dueAt ?? draft.now, deps)
    case 'backoff':
      return endBackoff(draft, entity)
    default:
      throw new Error(`A trigger of the kind ${trigger.kind} cannot fire in ${entity.path}.`)
  }
}
