/** The entity's own collections, as `ctx.state` and `ctx.db`. */
import { mapValues } from '../../../support/json.js'
import type { Row } from '../../../protocol/log/events.js'
import type { Limits } from '../../../protocol/limits.js'
import {
  timelineChange,
  timelineTypes,
  type Timeline,
  type TimelineName,
} from '../../../protocol/log/timeline.js'
import { Rows, WritableRows, type RowSource, type RowStore } from './collections.js'
import type {
  InputRowOf,
  ReadCollection,
  RowOf,
  StateDefinition,
  StateOf,
} from '../define/definition.js'
import { resolveCollection } from '../define/check-definition.js'
import type { Journal } from '../journal/journal.js'
import { writeOf } from '../journal/marks.js'
import type { Scope } from '../journal/scope.js'
import { restartWithPayloads, type WakeParts } from './payloads.js'

/** The built-in collections, with their recent rows. */
export type TimelineCollections = { [Name in keyof Timeline]: ReadCollection<Timeline[Name]> }

type Named<State, Verb extends string> = `${keyof State & string}_${Verb}`

/** State and timeline in the long form. */
export interface EntityDb<State> {
  collections: TimelineCollections & StateOf<State>
  actions: {
    [Name in keyof State as Named<Pick<State, Name>, 'insert'>]: (input: {
      row: InputRowOf<State[Name]>
    }) => void
  } & {
    [Name in keyof State as Named<Pick<State, Name>, 'update'>]: (input: {
      key: string | number
      updater: (draft: RowOf<State[Name]>) => unknown
    }) => void
  } & Record<Named<State, 'delete'>, (input: { key: string | number }) => void>
}

/** Reads and writes go to the scope of whichever step is running when they are made. */
export function ownRows(wake: WakeParts): RowStore {
  const { journal } = wake
  function reader(type: string): Scope {
    const { scope } = journal
    if (scope.parent) (scope.typesRead ??= new Set()).add(type)
    return scope
  }
  return {
    get: (type, key) => reader(type).get(type, key),
    rows: (type) => reader(type).rows(type),
    onOmitted: () => restartWithPayloads(wake),
    write: (write) => journal.add(write),
    isTaken: (type, key) =>
      journal.scope.get(type, key)
        ? !isOwnLateWrite(journal, writeOf(type, key))
        : isInsertedBeside(journal, type, key),
  }
}

/** A slow branch of a replay may find the row that it inserted the first time. */
export function isOwnLateWrite({ replay, scope }: Journal, what: string): boolean {
  return replay?.ledgers.of(scope)?.owes(what) ?? false
}

/**
 * Whether a step that runs beside this one has inserted the key. A step that has read the collection
 * could not have seen that, so its insert is no fault of its own, and the later write wins.
 */
function isInsertedBeside({ scope, calls, replay }: Journal, type: string, key: string): boolean {
  if (!scope.parent || scope.typesRead?.has(type)) return false
  const note = `${scope.key}/taken:${writeOf(type, key)}`
  if (replay?.recorded.notes.has(note)) return true

  const own = scope.chain()
  const isTaken = [...calls.values()].some(
    ({ inner }) => inner && !own.includes(inner.scope) && inner.scope.inserts(type, key),
  )
  if (isTaken) scope.notes.set(note, true)
  return isTaken
}

/** Writes a timeline row with the next checkpoint. */
export function record<Name extends TimelineName>(
  { journal }: { journal: Journal },
  name: Name,
  row: Timeline[Name],
  operation?: 'insert' | 'update',
): void {
  journal.add({ kind: 'change', change: timelineChange(name, row, operation) })
}

export function createState(
  definition: StateDefinition,
  store: RowStore,
  limits: Limits,
): Record<string, WritableRows> {
  const state: Record<string, WritableRows> = {}
  for (const [name, collection] of Object.entries(definition)) {
    state[name] = new WritableRows(resolveCollection(name, collection), store, limits)
  }
  return state
}

export function timelineCollections(source: RowSource): Record<string, Rows> {
  return mapValues(timelineTypes, (type) => new Rows(type, source))
}

interface ActionInput {
  row: Row
  key: string
  updater: (draft: Row) => unknown
}

export function createDb(
  state: Record<string, WritableRows>,
  source: RowSource,
): EntityDb<StateDefinition> {
  const actions: Record<string, (input: ActionInput) => void> = {}
  for (const [name, rows] of Object.entries(state)) {
    actions[`${name}_insert`] = ({ row }) => rows.insert(row)
    actions[`${name}_update`] = ({ key, updater }) => rows.update(key, updater)
    actions[`${name}_delete`] = ({ key }) => rows.delete(key)
  }
  // The names are only known at run time.
  return { collections: { ...timelineCollections(source), ...state }, actions } as never
}
