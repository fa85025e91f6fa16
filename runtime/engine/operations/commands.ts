/** What callers outside ask the engine to change. Input is checked before anything is stored. */
import { systemClock } from '../../../support/clock.js'
import type { Duration } from '../../../support/durations.js'
import type { EntityStatus } from '../../../protocol/api/entities.js'
import { parseSubject } from '../../../protocol/api/identity.js'
import { entityNotFound, messageNotFound, WakelogError } from '../../../protocol/errors.js'
import { type JsonObject } from '../../../support/json.js'
import { optionalDuration, parseDuration, toJson, toPayload } from '../../../protocol/values.js'
import { checkName } from '../../../protocol/limits.js'
import type { Schedule } from '../../../protocol/api/schedules.js'
import { entity as entitySource } from '../../../protocol/api/sources.js'
import { parseCondition } from '../../../protocol/api/conditions.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { parseTiming } from '../../../protocol/api/timing.js'
import { timelineChange, timelineTypes } from '../../../protocol/log/timeline.js'
import { entityName, parseEntityUrl } from '../../../protocol/api/urls.js'
import type { EntityRecord, Target } from '../../store/records/streams.js'
import type { StoredOutcome } from '../../store/records/wakes.js'
import type { Reader } from '../../store/store.js'
import type { Chores } from './chores.js'
import { pauseEntity, resumeEntity, retryWake } from './lifecycle/control.js'
import { rewind, type Rewind } from './conversation/rewind.js'
import { cancelCurrent, withdrawMessage } from './conversation/withdraw.js'
import type { Draft } from '../write/draft.js'
import { applyEffects } from './effects.js'
import { forkEntity } from './lifecycle/fork.js'
import { createEntity } from './lifecycle/lifecycle.js'
import { spawning } from './lifecycle/spawning.js'
import { retainShared } from './lifecycle/retention.js'
import { killTree, type Swept } from './lifecycle/sweep.js'
import type { Slices } from './lifecycle/trim.js'
import { deliver } from './mailbox/mailbox.js'
import { reached } from '../read/reach.js'
import { checkMessage, checkSend, type MessageInput, type SpawnInput } from './inputs.js'
import { beginErasure } from './subjects/erasure.js'
import { checkMayAnswer, checkMayErase, publicSpawn } from './subjects/permissions.js'
import { checkNotErasing } from './subjects/records.js'
import { checkAnswer } from './triggers/requests.js'
import { requestNotFound, streamOfRequest } from '../../../protocol/api/requests.js'
import type { OperationDeps } from './deps.js'
import { ensureShared, whileReserved, type ResolvedEffect } from './shared.js'
import { checkRows, writeRows, type RowsInput } from './shared-rows.js'
import { living } from './status.js'
import { answerRequest } from './triggers/waits.js'
import type { Operation, Writer } from '../write/writer.js'

export interface SendInput extends MessageInput {
  afterMs?: Duration
  /** Creates the entity if it is missing. */
  spawn?: boolean
  /** Rewinds to before that message first, in the same commit. */
  replaces?: string
  /** The caller will wait for the outcome, so a short handler may share the message's fsync. */
  awaited?: boolean
}

interface ScheduleInput extends Pick<Schedule, 'id' | 'send'> {
  payload?: unknown
  /** The other keys say when it fires. */
  [when: string]: unknown
}

type Workspace = Omit<Target, 'path'>

export interface Sent {
  stream: number
  id: string
  /** As it stood when the message's transaction ended. */
  outcome?: StoredOutcome
}

/** Each command takes its target and one input, and resolves once its change is durable. */
export class Commands {
  constructor(
    private readonly writer: Writer,
    private readonly store: Reader,
    private readonly chores: Chores,
    private readonly deps: OperationDeps,
  ) {}

  async spawn(
    address: Target,
    options: SpawnInput,
  ): Promise<{ entity: EntityRecord; created: boolean }> {
    return this.#commit(address, await spawning(address, options, this.deps))
  }

  async send(address: Target, input: SendInput): Promise<Sent> {
    const { limits, handlers } = this.deps
    const { message, spawn } = await checkSend(address, input, this.store, this.deps)
    const afterMs = parseDuration(input.afterMs ?? 0, '"afterMs"')
    if (input.replaces !== undefined) {
      if (afterMs > 0)
        throw new WakelogError('INVALID_REQUEST', 'Give "replaces" or "afterMs", not both.')
      return this.#rewind(address, { to: input.replaces, replacement: message })
    }

    const about = { workspace: address.workspace, stream: address, outcome: message.id }
    const { stream, id, draft } = await this.writer.commit(async (draft) => {
      let entity = await draft.entityAt(address)
      let id: string | undefined
      if (entity) reached(address, entity)
      else {
        // A mistyped type is the likelier fault, and its error has a suggestion.
        handlers.checkType({ ...address, type: parseEntityUrl(address.path).type })
        if (!spawn) throw entityNotFound(address.path)
        if (spawn instanceof Error) throw spawn
        await checkNotErasing(draft, { ...address, subject: spawn.owner?.subject })
        const first = afterMs === 0 ? message : undefined
        const created = await createEntity(draft, address, { ...spawn, message: first }, this.deps)
        entity = created.entity
        id = first && created.wakeId
      }
      id ??= await deliver(draft, entity, message, limits, afterMs)
      if (input.awaited) this.deps.dispatchInline(entity)
      return { stream: entity.id, id, draft }
    }, about)
    return { stream, id, outcome: draft.known('outcomes', stream, id) }
  }

  async schedule(address: Target, { id, payload, send, ...when }: ScheduleInput): Promise<void> {
    const { limits } = this.deps
    const schedule: Schedule = {
      id: checkName('The id of a schedule', id, limits),
      timing: parseTiming(when),
      payload: toPayload(payload, limits),
    }
    if (send) {
      const { url } = parseEntityUrl(send.url)
      const input = { type: send.type, payload: schedule.payload }
      const { messageType } = await checkMessage({ ...address, path: url }, input, this.deps)
      schedule.send = { url, type: messageType }
    }
    await this.#act(address, () => ({ kind: 'schedule', schedule }))
  }

  unschedule(address: Target, { id }: { id: string }): Promise<void> {
    return this.#act(address, () => ({ kind: 'unschedule', id }))
  }

  setTag(address: Target, { key, value }: { key: string; value: string }): Promise<void> {
    return this.#act(address, ({ tags }) => {
      const has = Object.hasOwn(tags, key)
      if (has && tags[key] === value) return undefined
      checkTags({ ...tags, [key]: value }, this.deps.limits)
      const change = timelineChange('tags', { key, value }, has ? 'update' : 'insert')
      return { kind: 'change', change }
    })
  }

  removeTag(address: Target, { key }: { key: string }): Promise<void> {
    const change = { type: timelineTypes.tags, key, operation: 'delete' } as const
    return this.#act(address, ({ tags }) =>
      Object.hasOwn(tags, key) ? { kind: 'change', change } : undefined,
    )
  }

  async subscribe(address: Target, given: { source: string; condition: unknown }) {
    const source = entitySource(given.source)
    const condition = parseCondition(given.condition, source)
    await this.#act(address, () => ({ kind: 'observe', source, condition }))
    return { source: source.url, condition }
  }

  /**
   * Stops an entity and its descendants. With `purge`, erases them too and frees their ids. Gives
   * its status, which is not yet `stopped` if it has clean-ups to run.
   */
  async kill(address: Target, options: { purge?: boolean }): Promise<EntityStatus> {
    const { entity, isDone } = await this.#sweep(address, (draft, root) =>
      killTree(draft, root, options, this.deps),
    )
    if (options.purge) await this.chores.scrubIfQuick()
    const now = isDone ? entity : await this.store.stream(entity.id)
    return now?.kind === 'entity' ? now.status : 'stopped'
  }

  /** Gives the URLs of the entities that had a wake to end. */
  async cancel(address: Target, { id }: { id?: string } = {}): Promise<string[]> {
    const swept = await this.#sweep(address, (draft, root) =>
      cancelCurrent(draft, root, { id, caller: address.caller }, this.deps),
    )
    return swept.cancelled
  }

  withdraw(address: Target, { id }: { id: string }): Promise<void> {
    return this.#on(address, (draft, entity) => withdrawMessage(draft, entity, id, address.caller))
  }

  async rewind(address: Target, { to }: { to: string }): Promise<void> {
    await this.#rewind(address, { to })
  }

  pause(address: Target): Promise<void> {
    return this.#on(address, async (draft, entity) => pauseEntity(draft, entity))
  }

  resume(address: Target, options: { accept?: boolean } = {}): Promise<void> {
    return this.#on(address, (draft, entity) => resumeEntity(draft, entity, options, this.deps))
  }

  retry(address: Target, { id }: { id?: string }): Promise<string> {
    return this.#on(address, (draft, entity) => retryWake(draft, entity, id))
  }

  /** Idempotent. The wake can still be retried. */
  dismiss(address: Target, { id }: { id: string }): Promise<void> {
    return this.#on(address, async (draft, entity) => {
      if (!(await draft.get('outcomes', entity, id))) throw messageNotFound(id)
      draft.delete('failures', entity, id)
    })
  }

  async fork(address: Target, { id, message }: { id: string; message?: string }) {
    const { type } = parseEntityUrl(address.path)
    const { url } = entityName(type, checkName('The id', id, this.deps.limits))
    // A fork is a new entity, so a type that would refuse the user a spawn refuses this too.
    const { workspace, caller } = address
    if (caller?.isEndUser) await publicSpawn(this.deps.handlers, { workspace, type }, caller)
    const slices: Slices = { store: this.store, commit: (slice) => this.chores.slice(slice) }
    return forkEntity(address, url, message, slices, this.deps.limits)
  }

  async createShared({ workspace }: Workspace, given: { id: string; retain?: Duration }) {
    const id = checkName('The id', given.id, this.deps.limits)
    const retainMs = optionalDuration(given.retain, '"retain"')
    await this.writer.commit(
      async (draft) =>
        retainShared(draft, await ensureShared(draft, workspace, id), retainMs, this.deps),
      { workspace },
    )
  }

  /** Says whether the writes are new, by their idempotency key. */
  async writeShared({ workspace }: Workspace, given: RowsInput): Promise<boolean> {
    const rows = checkRows(given, this.deps.limits)
    const write = (draft: Draft) => writeRows(draft, workspace, rows, this.deps)
    return whileReserved(systemClock, () => this.writer.commit(write, { workspace }))
  }

  async answer(
    { workspace, caller }: Workspace,
    given: { id: string; answer: object },
  ): Promise<void> {
    const { id } = given
    const { limits, handlers } = this.deps
    const answer = toJson(given.answer, 'The answer', limits, 'messageBytes') as JsonObject
    const stored = await this.store.row('requests', streamOfRequest(id), id)
    if (stored?.workspace !== workspace) throw requestNotFound(id)
    await checkMayAnswer(handlers, stored, answer, caller)

    await this.writer.commit(
      async (draft) => {
        const entity = await draft.entity(streamOfRequest(id))
        const request = entity && (await draft.get('requests', entity, id))
        if (!entity || !request) throw requestNotFound(id)

        checkAnswer(request, answer, draft.now)
        if (request.status === 'open')
          await answerRequest(draft, entity, request, answer, caller?.name)
      },
      { workspace },
    )
  }

  /**
   * Erases all that a subject owns. Gives a function that makes a pass and says whether all is gone.
   * Without a call of that, the erasure goes on in the background.
   */
  async erase({ workspace, caller }: Workspace, given: { subject: string }) {
    const ref = { workspace, subject: parseSubject(given.subject) }
    await checkMayErase(this.deps.handlers, this.store, ref, caller)
    const stream = await this.writer.commit((draft) => beginErasure(draft, ref), { workspace })
    return async (): Promise<boolean> => {
      await this.chores.run(stream, 'erasure')
      return (await this.store.stream(stream)) === undefined
    }
  }

  #rewind(address: Target, order: Rewind): Promise<Sent> {
    const { store, chores } = this
    const commit = <Value>(operation: Operation<Value>) => this.#commit(address, operation)
    return rewind(address, order, { store, commit, chores }, this.deps)
  }

  #commit<Value>(address: Target, operation: Operation<Value>): Promise<Value> {
    return this.writer.commit(operation, { workspace: address.workspace, stream: address })
  }

  /** Applies an effect that the entity's own handler could have had, if `decide` gives one. */
  #act(
    address: Target,
    decide: (entity: EntityRecord) => ResolvedEffect | undefined,
  ): Promise<void> {
    return this.#commit(address, async (draft) => {
      const entity = await living(draft, address)
      const effect = decide(entity)
      if (effect) await applyEffects(draft, entity, [effect], this.deps)
    })
  }

  #on<Value>(
    address: Target,
    act: (draft: Draft, entity: EntityRecord) => Promise<Value>,
  ): Promise<Value> {
    return this.#commit(address, async (draft) =>
      act(draft, reached(address, await draft.entityAt(address))),
    )
  }

  /** Resolves once all of a sweep is durable. `isDone` says whether its first slice was all. */
  async #sweep(
    address: Target,
    begin: (draft: Draft, root: EntityRecord) => Promise<Swept>,
  ): Promise<Swept & { entity: EntityRecord }> {
    const first = await this.#on(address, async (draft, entity) => ({
      ...(await begin(draft, entity)),
      entity,
    }))
    const later = first.isDone ? [] : await this.chores.run(first.entity.id, 'sweep')
    return { ...first, cancelled: [...new Set([...first.cancelled, ...later])] }
  }
}
