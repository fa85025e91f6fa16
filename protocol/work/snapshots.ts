/** Sending a snapshot as its difference from the one before. Rows that stay keep their identity. */
import type { Row } from '../log/events.js'
import type { StreamSnapshot } from './claims.js'
import type { SnapshotChanges } from './workers.js'

type Rows = ReadonlyMap<string, Row>

export function changesOf(
  now: StreamSnapshot,
  before: StreamSnapshot | undefined,
): SnapshotChanges {
  const types = new Set([...now.collections.keys(), ...(before?.collections.keys() ?? [])])
  const collections = [...types].flatMap((type): SnapshotChanges['collections'] => {
    const [rows, old] = [now.collections.get(type), before?.collections.get(type)]
    if (rows === old) return []
    if (!rows || !old || !keepsOrder(rows, old)) return [[type, true, [...(rows ?? [])]]]

    const gone = [...old.keys()].filter((key) => !rows.has(key))
    const changed = [...rows].filter(([key, row]) => old.get(key) !== row)
    return [[type, false, [...gone.map((key): [string, null] => [key, null]), ...changed]]]
  })
  return { ...now, collections }
}

export function withChanges(
  before: StreamSnapshot | undefined,
  changes: SnapshotChanges,
): StreamSnapshot {
  const collections = new Map(before?.collections)
  for (const [type, whole, changed] of changes.collections) {
    const rows = new Map(whole ? [] : collections.get(type))
    for (const [key, row] of changed) {
      if (row) rows.set(key, row)
      else rows.delete(key)
    }
    collections.set(type, rows)
  }
  return { ...changes, collections }
}

/** False if a row was deleted and inserted again, which moves it to the end. */
function keepsOrder(rows: Rows, old: Rows): boolean {
  const keys = rows.keys()
  return [...old.keys()].every((key) => !rows.has(key) || keys.next().value === key)
}
