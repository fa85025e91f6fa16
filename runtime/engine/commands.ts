/** What callers outside ask the engine to change. Input is checked before anything is stored. */
import type { SpawnOptions } from '../../protocol/entities.js'
import { WakelogError } from '../../protocol/errors.js'
import { isObject, toJson } from '../../protocol/json.js'
import { checkName } from '../../protocol/limits.js'
import { checkTags } from '../../protocol/tags.js'
import { parseEntityUrl } from '../../protocol/urls.js'
import type { Address, EntityRecord } from '../store/records.js'
import type { Draft } from './draft.js'
import type { Rules } from './effects.js'
import { checkSameSpawn, createEntity, stopEntity, type Spawn } from './lifecycle.js'
import { deliver, entityNotFound, type Message } from './mailbox.js'
import type { Scheduler } from './scheduler.js'
import type { Writer } from './writer.js'

export interface SendInput {
  payload?: unknown
  type?: string
  from?: string
  idempotencyKey?: string
  /** Creates the entity if it is missing. */
  spawn?: boolean
  /** The caller will wait for the outcome, so a short handler may share the message's fsync. */
  awaited?: boolean
}

const ANONYMOUS = 'user'

export class Commands {
  constructor(
    private readonly writer: Writer,
    private readonly scheduler: Pick<Scheduler, 'wake'>,
    private readonly rules: Rules,
  ) {}

  async spawn(
    address: Address,
    options: SpawnOptions & { from?: string },
  ): Promise<{ entity: EntityRecord; created: boolean }> {
    const spawn = await this.#checkSpawn(address, options)
    const { initialMessage: payload, initialMessageType: type, from } = options
    if (payload !== undefined) {
      spawn.message = await this.#checkMessage(address, { payload, type, from })
    }

    return this.writer.commit(async (draft) => {
      const existing = await draft.entityAt(address)
      if (existing) await checkSameSpawn(draft, existing, spawn)
      const entity =
        existing ?? (await createEntity(draft, address, spawn, this.rules.limits)).entity
      return { entity, created: !existing }
    })
  }

  /** Resolves once the message is durable. */
  async send(address: Address, input: SendInput): Promise<{ stream: number; id: string }> {
    const message = await this.#checkMessage(address, input)
    const { limits } = this.rules

    return this.writer.commit(async (draft) => {
      const existing = await draft.entityAt(address)
      const { entity, wakeId } = existing
        ? { entity: existing, wakeId: await deliver(draft, existing, message, limits) }
        : await this.#spawnFor(draft, address, message, input)
      if (input.awaited) this.scheduler.wake(entity)
      return { stream: entity.id, id: wakeId }
    })
  }

  /** Stops an entity. With `purge`, erases it too and frees its id. */
  kill(address: Address, { purge = false }): Promise<void> {
    return this.writer.commit(async (draft) => {
      const entity = await draft.entityAt(address)
      if (!entity) throw entityNotFound(address.path)
      await stopEntity(draft, entity, 'killed')
      if (purge) draft.erase(entity)
    })
  }

  async #spawnFor(
    draft: Draft,
    address: Address,
    message: Message,
    { spawn }: SendInput,
  ): Promise<{ entity: EntityRecord; wakeId: string }> {
    const { handlers, limits } = this.rules
    if (spawn) {
      const checked = await this.#checkSpawn(address, {})
      return createEntity(draft, address, { ...checked, message }, limits)
    }
    // A mistyped type is the likelier fault, and its error has a suggestion.
    handlers.checkType(parseEntityUrl(address.path).type)
    throw entityNotFound(address.path)
  }

  async #checkSpawn({ path }: Address, options: SpawnOptions): Promise<Spawn> {
    const { handlers, limits } = this.rules
    const { type, id } = parseEntityUrl(path)
    const { tags = {}, secrets = {} } = options
    checkName('The id', id, limits)
    checkTags(tags, limits)

    const args = toJson(options.args ?? {}, 'The arguments', limits, 'messageBytes')
    if (!isObject(args)) {
      const message = 'The arguments must be a JSON object, such as {"name": "value"}.'
      throw new WakelogError('INVALID_VALUE', message)
    }
    await handlers.checkArgs(type, args)
    return { type, args, tags, secrets }
  }

  async #checkMessage({ path }: Address, input: SendInput): Promise<Message> {
    const { handlers, limits } = this.rules
    const { idempotencyKey: id, type, from = ANONYMOUS } = input
    if (id !== undefined) checkName('The idempotency key', id, limits)
    if (type !== undefined) checkName('The message type', type, limits)
    checkName('The sender', from, limits)

    const payload = toJson(input.payload, 'The payload', limits, 'messageBytes') ?? null
    const messageType = await handlers.checkMessage(parseEntityUrl(path).type, type, payload)
    return { id, from, messageType, payload }
  }
}
