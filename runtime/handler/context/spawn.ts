import { parseCondition, type WakeCondition } from '../../../protocol/api/conditions.js'
import type { Tags } from '../../../protocol/api/entities.js'
import { checkPriority } from '../../../protocol/api/queue.js'
import { entity } from '../../../protocol/api/sources.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { entityName } from '../../../protocol/api/urls.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { checkName, overLimit } from '../../../protocol/limits.js'
import { toJsonSchema } from '../../../protocol/schema.js'
import { toJson } from '../../../protocol/values.js'
import type { Child } from '../../../protocol/work/commits.js'
import { isObject, mapValues } from '../../../support/json.js'
import { never } from '../journal/committer.js'
import type { Scope } from '../journal/scope.js'
import { checkOptions, toMessage } from './arguments.js'
import type { CurrentWake } from './current-wake.js'
import { createHandle, type EntityHandle } from './entity-handle.js'

/** How a child starts. */
export interface ChildOptions {
  initialMessage?: unknown
  initialMessageType?: string
  /** When the child wakes this entity. */
  wake?: WakeCondition
  tags?: Tags
  /** Its `ctx.secrets`. They are in no stream. */
  secrets?: Record<string, string>
  /** With `false`, the handle on an existing child does not load its `db`. */
  observe?: boolean
  /** The priority of all its wakes, but for messages that have their own. Higher goes first. */
  priority?: number
}

const optionNames = [
  'initialMessage',
  'initialMessageType',
  'wake',
  'tags',
  'observe',
  'secrets',
  'priority',
]

/** `ctx.spawn`, for one execution. */
export class Spawner {
  /** The URLs that it has spawned. Only for these is it worth searching the pending effects. */
  readonly #spawned = new Set<string>()

  constructor(private readonly wake: CurrentWake) {}

  async spawn(
    type: string,
    id: string,
    args: object,
    options: ChildOptions,
  ): Promise<EntityHandle> {
    checkOptions('spawn', options, optionNames)
    const { session, journal, limits, inheritance } = this.wake
    const { initialMessage, initialMessageType, wake, tags = {}, observe = true } = options
    const { url: wanted } = entityName(type, checkName('The id', id, limits))
    const condition = wake === undefined ? undefined : parseCondition(wake, entity(wanted))
    checkTags(tags, limits)

    const given = withJsonSchemas(args, limits.jsonDepth)
    const stored = toJson(given, 'The arguments', limits, 'messageBytes')
    if (!isObject(stored))
      throw new WakelogError('INVALID_VALUE', `The arguments are ${quote(args)}. Give an object.`)
    const first =
      initialMessage === undefined
        ? undefined
        : toMessage(wanted, initialMessage, initialMessageType, limits)
    const child: Child = {
      url: wanted,
      args: stored,
      tags: { ...tags },
      secrets: options.secrets && { ...options.secrets },
      message: first,
      inherited: inheritance ? inheritance() : session.claim.inherited,
      priority: checkPriority(options.priority),
    }

    const { external } = this.wake
    const { replay, replaying } = journal
    const ordinal = journal.scope.nextKey(`spawn:${type}`)
    const key = replay ? replay.admission.identifySpawn(ordinal, wanted, replaying) : ordinal
    if (key === undefined) return never()
    const found = await external.notes.findAt(key, () => this.#check(child))
    const { url } = found
    if (found.isNew) {
      // Two spawns side by side may both have found the id free.
      if (first && this.#isPending(url, [journal.scope])) throw messageWouldBeLost(url)
      this.#spawned.add(url)
      const message = first && { payload: first.payload, type: found.messageType }
      journal.add({ kind: 'spawn', child: { ...child, url, message } })
      if (condition) journal.add({ kind: 'observe', source: entity(url), condition })
    } else if (observe) {
      await external.reload(url)
    }
    return createHandle(url, this.wake)
  }

  /** Throws unless the child may be spawned, or is this entity's already. The result is journaled. */
  async #check(child: Child): Promise<{ url: string; isNew: boolean; messageType?: string }> {
    const { session, journal, limits } = this.wake
    const { url } = child
    const isPending = this.#isPending(url, journal.scope.chain())
    const found = await session.look(url, { rows: false })
    if (found && found.entity?.parent !== session.claim.url) {
      const message = `${url} already exists, and is no child of ${session.claim.url}. Use another id.`
      throw new WakelogError('ENTITY_EXISTS', message)
    }
    if (!found && !isPending) {
      if (session.claim.depth >= limits.spawnDepth) {
        throw overLimit(`${url} would be too many generations deep`, 'spawnDepth', limits)
      }
      return { url, isNew: true, messageType: await session.checkChild(child) }
    }
    if (child.message) throw messageWouldBeLost(url)
    return { url, isNew: false }
  }

  #isPending(url: string, scopes: Scope[]): boolean {
    const spawns = (scope: Scope) =>
      scope.has((each) => each.kind === 'spawn' && each.child.url === url)
    return this.#spawned.has(url) && scopes.some(spawns)
  }
}

function messageWouldBeLost(url: string): WakelogError {
  const message = `${url} already exists, so its initialMessage would be lost. Spawn it with none, and use the handle's send().`
  return new WakelogError('ENTITY_EXISTS', message)
}

/** A schema from a library such as zod is code, and only its JSON Schema can be stored. */
function withJsonSchemas(value: unknown, depth: number): unknown {
  if (depth < 0 || value === null || (typeof value !== 'object' && typeof value !== 'function'))
    return value
  if ('~standard' in value) return toJsonSchema(value)
  if (Array.isArray(value)) return value.map((item) => withJsonSchemas(item, depth - 1))
  if (!isObject(value) || Object.getPrototypeOf(value) !== Object.prototype) return value
  return mapValues(value, (item) => withJsonSchemas(item, depth - 1))
}
