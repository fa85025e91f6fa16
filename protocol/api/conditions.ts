/** The conditions on which a source wakes its observer. */
import { isObject } from '../../support/json.js'
import { unknownKey } from '../../support/suggest.js'
import { quote, WakelogError } from '../errors.js'
import type { Operation } from '../log/events.js'
import { optionalDuration } from '../values.js'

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

export function parseCondition(given: unknown, source: { kind: string }): Condition {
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
    debounceMs: optionalDuration(debounceMs, 'debounceMs'),
    timeoutMs: optionalDuration(timeoutMs, 'timeoutMs'),
  }
  return JSON.parse(JSON.stringify(parsed)) as ChangeCondition
}
