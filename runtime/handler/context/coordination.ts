/** The members of `ctx` by which entities work together. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { isObject, type Json, type JsonObject } from '../../../support/json.js'
import { parseDuration, toJson } from '../../../protocol/values.js'
import { checkName, overLimit } from '../../../protocol/limits.js'
import { toJsonSchema } from '../../../protocol/schema.js'
import { entity, sourceName, type Source } from '../../../protocol/api/sources.js'
import { parseCondition } from '../../../protocol/api/conditions.js'
import { unknownKey } from '../../../support/suggest.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { parseTiming } from '../../../protocol/api/timing.js'
import { entityName, parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Child } from '../../../protocol/work/commits.js'
import { Rows } from './collections.js'
import type { ChildOptions, Coordination, SendOptions } from '../../authoring/context.js'
import type { StateDefinition } from '../define/definition.js'
import { createHandle, type EntityHandle } from './entity-handle.js'
import type { Host } from '../host.js'
import type { Journal } from '../journal/journal.js'
import type { Outside } from './external.js'
import type { SharedState } from './shared.js'
import { streamHandle } from './stream-handle.js'

export interface CoordinationParts {
  session: Session
  journal: Journal
  host: Host
  outside: () => Outside
  shared: SharedState
  agent: { inheritance(): JsonObject | undefined }
}

export function coordination(parts: CoordinationParts): Coordination {
  const { session, journal, host, outside, shared, agent } = parts
  const { limits } = host
  const self = session.claim.url
  /** Children of this wake's that may not be committed yet. */
  let spawned: Set<string> | undefined

  const toPayload = (given: unknown) => toJson(given, 'The payload', limits, 'messageBytes') ?? null
  const handleOf = (url: string) =>
    createHandle(url, { journal, outside: outside(), view: session.view, send })

  function letter(target: string, given: unknown, type: string | undefined) {
    if (type !== undefined) checkName('The message type', type, limits)
    return { url: parseEntityUrl(target).url, payload: toPayload(given), type }
  }

  function send(target: string, given?: unknown, options: SendOptions = {}): void {
    checkOptions('send', options, ['type', 'afterMs'])
    const afterMs =
      options.afterMs === undefined ? undefined : parseDuration(options.afterMs, '"afterMs"')
    journal.add({ kind: 'send', afterMs, ...letter(target, given, options.type) })
  }

  /** Gives the child's URL, and whether this wake creates it. */
  async function admit(
    child: Child,
  ): Promise<{ url: string; isNew: boolean; messageType?: string }> {
    const { url, message } = child
    const isOurs =
      spawned?.has(url) &&
      journal.scope
        .chain()
        .some(({ pending }) =>
          pending.some((each) => each.kind === 'spawn' && each.child.url === url),
        )
    const found = await session.look(url, { rows: false })
    if (found && found.entity?.parent !== self) {
      throw new WakelogError(
        'ENTITY_EXISTS',
        `${url} already exists, and is no child of ${self}. Use another id.`,
      )
    }
    if (!found && !isOurs) {
      if (session.claim.depth >= limits.spawnDepth) {
        throw overLimit(`${url} would be too many generations deep`, 'spawnDepth', limits)
      }
      return { url, isNew: true, messageType: await session.checkChild(child) }
    }
    if (message) throw messageWouldBeLost(url)
    return { url, isNew: false }
  }

  async function spawn(
    type: string,
    id: string,
    args: object = {},
    options: ChildOptions = {},
  ): Promise<EntityHandle> {
    checkOptions('spawn', options, [
      'initialMessage',
      'initialMessageType',
      'wake',
      'tags',
      'observe',
      'secrets',
    ])
    const { initialMessage, initialMessageType, wake, tags = {}, observe = true } = options
    const { url: wanted } = entityName(type, checkName('The id', id, limits))
    const condition = wake === undefined ? undefined : parseCondition(wake, entity(wanted))
    checkTags(tags, limits)

    const stored = toJson(
      withJsonSchemas(args, limits.jsonDepth),
      'The arguments',
      limits,
      'messageBytes',
    )
    if (!isObject(stored))
      throw new WakelogError('INVALID_VALUE', `The arguments are ${quote(args)}. Give an object.`)
    const message =
      initialMessage === undefined ? undefined : letter(wanted, initialMessage, initialMessageType)
    const child: Child = {
      url: wanted,
      args: stored,
      tags: { ...tags },
      secrets: options.secrets && { ...options.secrets },
      message,
      inherited: agent.inheritance(),
    }

    const { url, isNew, messageType } = await outside().notes.find(`spawn:${type}`, () =>
      admit(child),
    )
    if (isNew) {
      // Two spawns side by side have both found the id free.
      const isTwin =
        spawned?.has(url) &&
        journal.scope.pending.some((each) => each.kind === 'spawn' && each.child.url === url)
      if (isTwin && message) throw messageWouldBeLost(url)
      ;(spawned ??= new Set()).add(url)
      journal.add({
        kind: 'spawn',
        child: {
          ...child,
          url,
          message: message && { payload: message.payload, type: messageType },
        },
      })
      if (condition) journal.add({ kind: 'observe', source: entity(url), condition })
    } else if (observe) {
      await outside().catchUp(url)
    }
    return handleOf(url)
  }

  async function observe(source: Source, options: { wake?: unknown } = {}): Promise<unknown> {
    const name = sourceName(source)
    checkOptions('observe', options, ['wake'])
    const condition = options.wake === undefined ? undefined : parseCondition(options.wake, source)

    if (source.kind === 'cron') {
      const timing = parseTiming({ cron: source.expression, timezone: source.timezone })
      journal.add({ kind: 'schedule', schedule: { id: name, timing } })
      return { id: name }
    }
    if (source.kind === 'entity' && source.url === self) {
      throw new WakelogError('INVALID_VALUE', `${self} cannot observe itself. Read ctx.db.`)
    }
    if (source.kind === 'entities') checkTags(source.tags, limits)
    if (condition)
      journal.add({
        kind: 'observe',
        source: source.kind === 'db' ? { kind: 'db', id: source.id } : source,
        condition,
      })

    if (source.kind === 'db')
      return shared.open(source.id, (source.schema ?? {}) as StateDefinition)
    if (source.kind === 'stream') return streamHandle(source.path, session, outside().notes)
    if (source.kind === 'entity') {
      await outside().follow(source.url)
      return handleOf(source.url)
    }
    const found = await outside().notes.find('members', () => session.members(source.tags))
    const byUrl = new Map(found.map((member) => [member.url, member]))
    const members = new Rows('members', { get: (_, key) => byUrl.get(key), rows: () => byUrl })
    return { members, db: { collections: { members } } }
  }

  return {
    send,
    spawn,
    observe: observe as Coordination['observe'],

    unobserve(source) {
      const name = sourceName(source)
      journal.add(
        source.kind === 'cron' ? { kind: 'unschedule', id: name } : { kind: 'unobserve', name },
      )
    },

    mkdb: (id, schema) => shared.make(id, schema),

    schedule(id, when, payload) {
      checkName('The id of a schedule', id, limits)
      const schedule = {
        id,
        timing: parseTiming(when),
        payload: toJson(payload, 'The payload', limits, 'messageBytes'),
      }
      journal.add({ kind: 'schedule', schedule })
    },

    unschedule: (id) => journal.add({ kind: 'unschedule', id }),

    ask(target, given, options = {}) {
      checkOptions('ask', options, ['type'])
      return journal.wait('ask', { for: 'reply', ...letter(target, given, options.type) }) as never
    },

    async request(kind, given, options = {}) {
      checkOptions('request', options, ['timeout'])
      checkName('The kind of a request', kind, limits)
      const timeoutMs =
        options.timeout === undefined ? undefined : parseDuration(options.timeout, '"timeout"')
      const wait = { for: 'request', kind, payload: toPayload(given), timeoutMs } as const
      const answer = (await journal.wait(`request:${kind}`, wait)) as Record<string, Json>
      return ('result' in answer ? answer.result : answer) as never
    },
  }
}

export function checkOptions(method: string, options: object, known: string[]): void {
  const unknown = unknownKey(options, known)
  if (unknown) throw new WakelogError('INVALID_VALUE', `ctx.${method} was given an ${unknown}`)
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
  if (Object.getPrototypeOf(value) !== Object.prototype) return value
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, withJsonSchemas(item, depth - 1)]),
  )
}
