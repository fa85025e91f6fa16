/** What callers outside ask the engine to change. Input is checked before anything is stored. */
import type { Duration } from '../../../support/durations.js'
import type { EntityStatus, Outcome, SpawnOptions } from '../../../protocol/api/entities.js'
import { entityNotFound, WakelogError } from '../../../protocol/errors.js'
import { isObject, type JsonObject } from '../../../support/json.js'
import { optionalDuration, parseDuration, toJson, toPayload } from '../../../protocol/values.js'
import { checkName } from '../../../protocol/limits.js'
import { checkPriority } from '../../../protocol/api/queue.js'
import type { Schedule } from '../../../protocol/api/schedules.js'
import { entity as entitySource } from '../../../protocol/api/sources.js'
import { parseCondition } from '../../../protocol/api/conditions.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { parseTiming } from '../../../protocol/api/timing.js'
import { timelineChange, timelineTypes } from '../../../protocol/log/timeline.js'
import { entityName, parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Address, EntityRecord, Message } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import type { Chores } from './chores.js'
import { pauseEntity, resumeEntity, retryWake } from './lifecycle/control.js'
import type { Draft } from '../write/draft.js'
import { applyEffects } from './effects.js'
import { forkEntity } from './lifecycle/fork.js'
import { checkSameSpawn, createEntity, type Spawn } from './lifecycle/lifecycle.js'
import { retainShared } from './lifecycle/retention.js'
import { cancelTree, killTree, type Swept } from './lifecycle/sweep.js'
import type { Slices } from './lifecycle/trim.js'
import { deliver } from './mailbox/mailbox.js'
import { publicOutcome } from '../read/public.js'
import { checkAnswer, closeRequest } from './triggers/requests.js'
import { requestNotFound, streamOfRequest } from '../../../protocol/api/requests.js'
import type { OperationDeps } from './deps.js'
import { ensureShared, type ResolvedEffect } from './shared.js'
import { checkLiving } from './status.js'
import { subscribe } from './triggers/subscriptions.js'
import { settleWait } from './triggers/waits.js'
import type { Operation, Writer } from '../write/writer.js'

export interface SendInput {
  payload?: unknown
  type?: string
  from?: string
  idempotencyKey?: string
  afterMs?: Duration
  mode?: 'queue' | 'steer'
  priority?: number
  /** Creates the entity if it is missing. */
  spawn?: boolean
  /** The caller will wait for the outcome, so a short handler may share the message's fsync. */
  awaited?: boolean
}

interface ScheduleInput extends Pick<Schedule, 'id' | 'send'> {
  payload?: unknown
  /** The other keys say when it fires. */
  [when: string]: unknown
}

type Workspace = Pick<Address, 'workspace'>

export interface Sent {
  stream: number
  id: string
  /** As it stood when the message's transaction ended. */
  outcome?: Outcome
}

const ANONYMOUS = 'user'

/** Each command takes its target and one input, and resolves once its change is durable. */
export class Commands {
  constructor(
    private readonly writer: Writer,
    private readonly store: Reader,
    private readonly chores: Chores,
    private readonly deps: OperationDeps,
  ) {}

  async spawn(
    address: Address,
    options: Omit<SpawnOptions, 'wake'> & { from?: string; wake?: unknown },
  ): Promise<{ entity: EntityRecord; created: boolean }> {
    const spawn = await this.#checkSpawn(address, options)
    const parentUrl = options.parent === undefined ? undefined : parseEntityUrl(options.parent).url
    const { initialMessage: payload, initialMessageType: type, from } = options
    if (payload !== undefined) {
      spawn.message = await this.#checkMessage(address, { payload, type, from: parentUrl ?? from })
    }

    const source = entitySource(address.path)
    const condition = options.wake === undefined ? undefined : parseCondition(options.wake, source)
    if (condition && !parentUrl)
      throw new WakelogError(
        'INVALID_REQUEST',
        '"wake" says when to wake the parent. Give a "parent" too.',
      )

    return this.#commit(address, async (draft) => {
      const parent =
        parentUrl === undefined ? undefined : await living(draft, { ...address, path: parentUrl })
      const existing = await draft.entityAt(address)
      if (existing) {
        await checkSameSpawn(draft, existing, { ...spawn, parent })
        return { entity: existing, created: false }
      }
      const { entity } = await createEntity(draft, address, { ...spawn, parent }, this.deps)
      if (parent && condition)
        await subscribe(draft, parent, { kind: 'observe', source, condition }, this.deps.limits)
      return { entity, created: true }
    })
  }

  async send(address: Address, input: SendInput): Promise<Sent> {
    const message = await this.#checkMessage(address, input)
    const afterMs = parseDuration(input.afterMs ?? 0, '"afterMs"')

    const { limits, handlers } = this.deps
    const type = { workspace: address.workspace, type: parseEntityUrl(address.path).type }
    // Schemas cannot run in the writer, so check now. The error is thrown only if it must spawn.
    const refusal = input.spawn ? await handlers.checkArgs(type, {}).catch(asError) : undefined

    const about = { workspace: address.workspace, stream: address, outcome: message.id }
    const { stream, id, draft } = await this.writer.commit(async (draft) => {
      let entity = await draft.entityAt(address)
      let id: string | undefined
      if (!entity) {
        // A mistyped type is the likelier fault, and its error has a suggestion.
        handlers.checkType(type)
        if (!input.spawn) throw entityNotFound(address.path)
        checkName('The id', parseEntityUrl(address.path).id, limits)
        if (refusal) throw refusal
        const first = afterMs === 0 ? message : undefined
        const spawn = { type: type.type, args: {}, tags: {}, secrets: {}, message: first }
        const created = await createEntity(draft, address, spawn, this.deps)
        entity = created.entity
        id = first && created.wakeId
      }
      id ??= await deliver(draft, entity, message, limits, afterMs)
      if (input.awaited) this.deps.dispatchInline(entity)
      return { stream: entity.id, id, draft }
    }, about)
    const outcome = draft.known('outcomes', stream, id)
    return { stream, id, outcome: outcome && publicOutcome(outcome) }
  }

  async schedule(address: Address, { id, payload, send, ...when }: ScheduleInput): Promise<void> {
    const { limits } = this.deps
    const schedule: Schedule = {
      id: checkName('The id of a schedule', id, limits),
      timing: parseTiming(when),
      payload: toPayload(payload, limits),
    }
    if (send) {
      const { url } = parseEntityUrl(send.url)
      const input = { type: send.type, payload: schedule.payload }
      const { messageType } = await this.#checkMessage({ ...address, path: url }, input)
      schedule.send = { url, type: messageType }
    }
    await this.#act(address, () => ({ kind: 'schedule', schedule }))
  }

  unschedule(address: Address, { id }: { id: string }): Promise<void> {
    return this.#act(address, () => ({ kind: 'unschedule', id }))
  }

  setTag(address: Address, { key, value }: { key: string; value: string }): Promise<void> {
    return this.#act(address, ({ tags }) => {
      const has = Object.hasOwn(tags, key)
      if (has && tags[key] === value) return undefined
      checkTags({ ...tags, [key]: value }, this.deps.limits)
      const change = timelineChange('tags', { key, value }, has ? 'update' : 'insert')
      return { kind: 'change', change }
    })
  }

  removeTag(address: Address, { key }: { key: string }): Promise<void> {
    const change = { type: timelineTypes.tags, key, operation: 'delete' } as const
    return this.#act(address, ({ tags }) =>
      Object.hasOwn(tags, key) ? { kind: 'change', change } : undefined,
    )
  }

  async subscribe(address: Address, given: { source: string; condition: unknown }) {
    const source = entitySource(given.source)
    const condition = parseCondition(given.condition, source)
    await this.#act(address, () => ({ kind: 'observe', source, condition }))
    return { source: source.url, condition }
  }

  /**
   * Stops an entity and its descendants. With `purge`, erases them too and frees their ids. Gives
   * its status, which is not yet `stopped` if it has clean-ups to run.
   */
  async kill(address: Address, options: { purge?: boolean }): Promise<EntityStatus> {
    const { entity, isDone } = await this.#sweep(address, (draft, root) =>
      killTree(draft, root, options, this.deps),
    )
    const now = isDone ? entity : await this.store.stream(entity.id)
    return now?.kind === 'entity' ? now.status : 'stopped'
  }

  /** Gives the URLs of the entities that had a wake to end. */
  async cancel(address: Address): Promise<string[]> {
    const swept = await this.#sweep(address, (draft, root) => cancelTree(draft, root, this.deps))
    return swept.cancelled
  }

  pause(address: Address): Promise<void> {
    return this.#on(address, async (draft, entity) => pauseEntity(draft, entity))
  }

  resume(address: Address, options: { accept?: boolean } = {}): Promise<void> {
    return this.#on(address, (draft, entity) => resumeEntity(draft, entity, options, this.deps))
  }

  retry(address: Address, { id }: { id?: string }): Promise<string> {
    return this.#on(address, (draft, entity) => retryWake(draft, entity, id))
  }

  async fork(address: Address, { id, message }: { id: string; message?: string }) {
    const { type } = parseEntityUrl(address.path)
    const { url } = entityName(type, checkName('The id', id, this.deps.limits))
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

  async answer({ workspace }: Workspace, given: { id: string; answer: object }): Promise<void> {
    const { id } = given
    const { limits } = this.deps
    const answer = toJson(given.answer, 'The answer', limits, 'messageBytes') as JsonObject
    await this.writer.commit(
      async (draft) => {
        const entity = await draft.entity(streamOfRequest(id))
        const request = entity?.workspace === workspace && (await draft.get('requests', entity, id))
        if (!entity || !request) throw requestNotFound(id)

        checkAnswer(request, answer, draft.now)
        if (request.status !== 'open') return
        await closeRequest(draft, entity, id, 'answered', answer)
        await settleWait(draft, entity, request.waitKey, { value: answer })
      },
      { workspace },
    )
  }

  #commit<Value>(address: Address, operation: Operation<Value>): Promise<Value> {
    return this.writer.commit(operation, { workspace: address.workspace, stream: address })
  }

  /** Applies an effect that the entity's own handler could have had, if `decide` gives one. */
  #act(
    address: Address,
    decide: (entity: EntityRecord) => ResolvedEffect | undefined,
  ): Promise<void> {
    return this.#commit(address, async (draft) => {
      const entity = await living(draft, address)
      const effect = decide(entity)
      if (effect) await applyEffects(draft, entity, [effect], this.deps)
    })
  }

  #on<Value>(
    address: Address,
    act: (draft: Draft, entity: EntityRecord) => Promise<Value>,
  ): Promise<Value> {
    return this.#commit(address, async (draft) => {
      const entity = await draft.entityAt(address)
      if (!entity) throw entityNotFound(address.path)
      return act(draft, entity)
    })
  }

  /** Resolves once all of a sweep is durable. `isDone` says whether its first slice was all. */
  async #sweep(
    address: Address,
    begin: (draft: Draft, root: EntityRecord) => Promise<Swept>,
  ): Promise<Swept & { entity: EntityRecord }> {
    const first = await this.#on(address, async (draft, entity) => ({
      ...(await begin(draft, entity)),
      entity,
    }))
    const later = first.isDone ? [] : await this.chores.run(first.entity.id, 'sweep')
    return { ...first, cancelled: [...new Set([...first.cancelled, ...later])] }
  }

  async #checkSpawn(
    { workspace, path }: Address,
    options: Omit<SpawnOptions, 'wake'>,
  ): Promise<Spawn> {
    const { handlers, limits } = this.deps
    const { type, id } = parseEntityUrl(path)
    const { tags = {}, secrets = {} } = options
    checkName('The id', id, limits)
    checkTags(tags, limits)

    const args = toJson(options.args ?? {}, 'The arguments', limits, 'messageBytes')
    if (!isObject(args)) {
      const message = 'The arguments must be a JSON object, such as {"name": "value"}.'
      throw new WakelogError('INVALID_VALUE', message)
    }
    await handlers.checkArgs({ workspace, type }, args)
    return { type, args, tags, secrets, priority: checkPriority(options.priority) }
  }

  async #checkMessage({ workspace, path }: Address, input: SendInput): Promise<Message> {
    const { handlers, limits } = this.deps
    const { idempotencyKey: id, type, from = ANONYMOUS } = input
    if (id !== undefined) checkName('The idempotency key', id, limits)
    if (type !== undefined) checkName('The message type', type, limits)
    checkName('The sender', from, limits)

    const payload = toPayload(input.payload, limits) ?? null
    const target = { workspace, type: parseEntityUrl(path).type }
    const messageType = await handlers.checkMessage(target, type, payload)
    const mode = input.mode === 'steer' ? 'steer' : undefined
    return { id, from, messageType, payload, mode, priority: checkPriority(input.priority) }
  }
}

const asError = (error: Error) => error

async function living(draft: Draft, address: Address): Promise<EntityRecord> {
  const entity = await draft.entityAt(address)
  if (!entity) throw entityNotFound(address.path)
  checkLiving(entity)
  return entity
}
