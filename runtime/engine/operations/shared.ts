/** Shared state: a stream that many entities write. dispatch/shared-commits.ts has the protocol. */
import type { MaybePromise } from '../../../support/deferred.js'
import { sameJson } from '../../../support/json.js'
import { sharedPath } from '../../../protocol/api/sources.js'
import { duplicateKey, rowNotFound } from '../../../protocol/errors.js'
import type { Change, Row } from '../../../protocol/log/events.js'
import type { View } from '../../../protocol/log/view.js'
import type { Effect, SharedWrite } from '../../../protocol/work/commits.js'
import type { EntityRecord, SharedRecord } from '../../store/records.js'
import type { Views } from '../read/views.js'
import type { Draft } from '../write/draft.js'
import { Conflict } from '../write/writer.js'
import { currentView } from './current-view.js'
import { checkNotReserved, endReservation, reserve } from './reservations.js'

/** An effect that is ready to apply. It is plain data: a shared write has become a change. */
export type ResolvedEffect =
  Exclude<Effect, SharedWrite> | { kind: 'shared'; id: string; change?: Change }

type Author = Pick<EntityRecord, 'workspace' | 'uid'>

export async function ensureShared(
  draft: Draft,
  workspace: string,
  id: string,
): Promise<SharedRecord> {
  const address = { workspace, path: sharedPath(id) }
  const found = await draft.streamAt(address)
  return found?.kind === 'shared' ? found : draft.create({ ...address, kind: 'shared' } as const)
}

/** Checks a commit's shared writes against the current rows. Call it before anything is written. */
export function resolveShared(
  draft: Draft,
  author: Author,
  effects: Effect[],
  views: Views,
): MaybePromise<ResolvedEffect[] | Conflict> {
  return effects.every(isNotShared) ? effects : compare(draft, author, effects, views)
}

export async function writeShared(
  draft: Draft,
  { workspace, uid }: Author,
  { id, change }: { id: string; change?: Change },
): Promise<void> {
  const record = await ensureShared(draft, workspace, id)
  endReservation(draft, record, uid)
  if (change) draft.append(record, change)
}

/** Reserves all the shared state that a commit writes. Gives the time at which that ends. */
export async function reserveShared(
  draft: Draft,
  { workspace, uid }: Author,
  effects: Effect[],
  milliseconds: number,
): Promise<number> {
  const ids = new Set(effects.flatMap((each) => (each.kind === 'shared' ? each.id : [])))
  const records = []
  for (const id of [...ids].sort()) records.push(await ensureShared(draft, workspace, id))
  return reserve(draft, records, uid, milliseconds)
}

function isNotShared(effect: Effect): effect is Exclude<Effect, SharedWrite> {
  return effect.kind !== 'shared'
}

async function compare(
  draft: Draft,
  { workspace, uid }: Author,
  effects: Effect[],
  views: Views,
): Promise<ResolvedEffect[] | Conflict> {
  const loaded = new Map<string, View | undefined>()
  const written = new Map<string, Row | undefined>()
  const resolved: ResolvedEffect[] = []
  const updatedRows: Row[] = []
  let isStale = false

  for (const effect of effects) {
    if (effect.kind !== 'shared') {
      resolved.push(effect)
      continue
    }
    const { id, type, key, collection, value, claims, base } = effect
    if (!loaded.has(id)) {
      const record = await draft.streamAt({ workspace, path: sharedPath(id) })
      if (record?.kind === 'shared') checkNotReserved(draft, record, uid)
      loaded.set(id, record && (await currentView(draft, record, views)))
    }

    const name = JSON.stringify([id, type, key])
    const current = written.has(name) ? written.get(name) : loaded.get(id)?.rows(type).get(key)
    const label = collection ?? type.replace(/^state:/, '')
    if (claims && current) throw duplicateKey(label, key)
    if (base) {
      if (!current) throw rowNotFound(label, key)
      updatedRows.push(current)
      isStale ||= base !== current && !sameJson(base, current)
    }

    written.set(name, value as Row | undefined)
    const operation = !value ? 'delete' : current ? 'update' : 'insert'
    const change = { type, key, collection, value, operation } as const
    resolved.push({ kind: 'shared', id, change: (current ?? value) && change })
  }
  return isStale ? new Conflict(updatedRows, draft.batch) : resolved
}
