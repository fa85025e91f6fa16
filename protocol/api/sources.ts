/** Things that can be observed, and the conditions on which they wake an observer. */
import { generalPath, parseStreamPath } from '../log/appends.js'
import { parseDuration } from '../values.js'
import type { EntityStatus, Tags } from './entities.js'
import { quote, WakelogError } from '../errors.js'
import type { Operation } from '../log/events.js'
import { isObject } from '../../support/json.js'
import { unknownKey } from '../../support/suggest.js'
import { parseEntityUrl } from './urls.js'

/** One entity, as something to observe. */
export interface EntitySource<Url extends string = string> {
  kind: 'entity'
  url: Url
}

/** The entities that have all of some tags. A client can narrow them further. */
export interface EntitiesSource {
  kind: 'entities'
  tags: Tags
  type?: string
  status?: EntityStatus
  parent?: string
}

/** Shared state. */
export interface DbSource<State = object> {
  kind: 'db'
  id: string
  schema?: State
}

/** The ticks of a cron expression. */
export interface CronSource {
  kind: 'cron'
  expression: string
  timezone?: string
}

/** A general stream, at `/v1/stream/{path}`. */
export interface StreamSource {
  kind: 'stream'
  path: string
}

/** Something to observe. */
export type Source = EntitySource | EntitiesSource | DbSource | CronSource | StreamSource

/** Names an entity to observe. */
export function entity<const Url extends string>(url: Url): EntitySource<Url> {
  return { kind: 'entity', url: parseEntityUrl(url).url as Url }
}

/** Names the entities that have all of these tags. A client can also give a type, status or parent. */
export function entities({
  tags = {},
  ...rest
}: Partial<Omit<EntitiesSource, 'kind'>> = {}): EntitiesSource {
  const unknown = unknownKey(rest, ['tags', 'type', 'status', 'parent'])
  if (unknown) throw new WakelogError('INVALID_VALUE', `entities() has an ${unknown}`)
  return { kind: 'entities', tags, ...rest }
}

/** Names shared state, and its collections. */
export function db<const State extends object>(id: string, schema?: State): DbSource<State> {
  return { kind: 'db', id, schema }
}

/** Names a cron schedule of five fields, or six with seconds first. The default zone is UTC. */
export function cron(expression: string, { timezone }: { timezone?: string } = {}): CronSource {
  return { kind: 'cron', expression, timezone }
}

/** Names a general stream. It need not exist yet. */
export function stream(path: string): StreamSource {
  return { kind: 'stream', path: parseStreamPath(path) }
}

/** The path of the stream behind shared state. No entity has such a path. */
export function sharedPath(id: string): string {
  return `shared:${id}`
}

/** What a wake gives as its `source`. Equal sources have the same name. */
export function sourceName(source: Source): string {
  switch (source?.kind) {
    case 'entity':
      return source.url
    case 'db':
      return sharedPath(source.id)
    case 'stream':
      return generalPath(source.path)
    case 'entities':
      if (source.type ?? source.status ?? source.parent) {
        const message =
          'A handler finds entities by their tags alone. Tag the ones that it should find.'
        throw new WakelogError('INVALID_VALUE', message)
      }
      return `entities:${JSON.stringify(Object.entries(source.tags).sort())}`
    case 'cron':
      return `cron:${source.expression}${source.timezone ? ` ${source.timezone}` : ''}`
    default: {
      const message = `${quote(source)} is not a source. Use entity(), entities(), db(), cron() or stream().`
      throw new WakelogError('INVALID_VALUE', message)
    }
  }
}

/** Wakes the observer each time a run of the entity ends. */
interface RunFinishedCondition {
  on: 'runFinished'
  /** With `false`, the wake leaves the run's text out. */
  includeResponse?: boolean
}

/** Wakes the observer when rows change. */
interface ChangeCondition {
  on: 'change'
  collections?: readonly string[]
  ops?: readonly Operation[]
  /** Waits until nothing has changed for this long. */
  debounceMs?: number
  /** Also wakes, once, when nothing has changed for this long. */
  timeoutMs?: number
}

/** When a source wakes its observer. */
export type WakeCondition = 'runFinished' | RunFinishedCondition | ChangeCondition

export type Condition = Exclude<WakeCondition, string>

const operations = ['insert', 'update', 'delete']

export function parseCondition(given: unknown, source: Source): Condition {
  const condition = given === 'runFinished' ? { on: given } : given
  const refuse = (fault: string) =>
    new WakelogError('INVALID_VALUE', `The wake condition ${quote(given)} ${fault}`)

  if (!isObject(condition) || (condition.on !== 'runFinished' && condition.on !== 'change')) {
    throw refuse('is unknown. Use "runFinished", { on: "runFinished" } or { on: "change" }.')
  }
  const keys =
    condition.on === 'change'
      ? ['collections', 'ops', 'debounceMs', 'timeoutMs']
      : ['includeResponse']
  const unknown = unknownKey(condition, ['on', ...keys])
  if (unknown) throw refuse(`has an ${unknown}`)

  if (condition.on === 'runFinished') {
    if (source.kind !== 'entity') throw refuse('is for an entity alone. Use { on: "change" }.')
    return condition.includeResponse === false
      ? { on: 'runFinished', includeResponse: false }
      : { on: 'runFinished' }
  }

  const { collections, ops, debounceMs, timeoutMs } = condition
  const isList = (list: unknown, holds: (item: unknown) => boolean) =>
    list === undefined || (Array.isArray(list) && list.length > 0 && list.every(holds))
  if (!isList(collections, (name) => typeof name === 'string')) {
    throw refuse('needs "collections" to be a list of names.')
  }
  if (!isList(ops, (name) => operations.includes(name as string))) {
    throw refuse(`needs "ops" to be a list of ${operations.join(', ')}.`)
  }
  const parsed = {
    ...condition,
    debounceMs: debounceMs === undefined ? undefined : parseDuration(debounceMs, 'debounceMs'),
    timeoutMs: timeoutMs === undefined ? undefined : parseDuration(timeoutMs, 'timeoutMs'),
  }
  return JSON.parse(JSON.stringify(parsed)) as ChangeCondition
}
