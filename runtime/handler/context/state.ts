/** The entity's own collections, as `ctx.state` and `ctx.db`. */
import type { Row } from '../../../protocol/log/events.js'
import type { Limits } from '../../../protocol/limits.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { Rows, shapeOf, WritableRows, type RowSource, type RowStore } from './collections.js'
import type { EntityDb } from '../../authoring/context.js'
import type { StateDefinition } from '../define/definition.js'
import type { Journal } from '../journal/journal.js'

/** Reads and writes go to the scope of whichever step is running when they are made. */
export function ownRows(journal: Journal): RowStore {
  return {
    get: (type, key) => journal.scope.get(type, key),
    rows: (type) => journal.scope.rows(type),
    write: (write) => journal.add(write),
  }
}

export function createState(
  definition: StateDefinition,
  store: RowStore,
  limits: Limits,
): Record<string, WritableRows> {
  const state: Record<string, WritableRows> = {}
  for (const [name, collection] of Object.entries(definition)) {
    state[name] = new WritableRows(shapeOf(name, collection), store, limits)
  }
  return state
}

export function timelineCollections(source: RowSource): Record<string, Rows> {
  const entries = Object.entries(timelineTypes).map(([name, type]) => [
    name,
    new Rows(type, source),
  ])
  return Object.fromEntries(entries) as Record<string, Rows>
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
