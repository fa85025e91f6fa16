/**
 * Shared state: a stream that many entities write. dispatch/shared-commits.ts has the protocol.
 * Reservations are stored in its record, as `turns`, so every node honours them, and they expire.
 */
import { sleep, type Clock } from '../../../support/clock.js'
import type { MaybePromise } from '../../../support/deferred.js'
import { sameJson } from '../../../support/json.js'
import { sharedPath } from '../../../protocol/api/sources.js'
import {
  duplicateKey,
  hasCode,
  quote,
  rowNotFound,
  WakelogError,
} from '../../../protocol/errors.js'
import type { Change, Row } from '../../../protocol/log/events.js'
import type { View } from '../../../protocol/log/view.js'
import type { Effect, SharedWrite } from '../../../protocol/work/commits.js'
import type { EntityRecord, SharedRecord } from '../../store/records/streams.js'
import type { Views } from '../read/views.js'
import type { Draft } from '../write/draft.js'
import { Conflict } from '../write/writer.js'
import { currentView } from './current-view.js'
import { checkGrowth, growthOf } from './state-size.js'

/** An effect that is ready to apply. It is plain data: a shared write has become a change. */
export type ResolvedEffect =
  Exclude<Effect, SharedWrite> | { kind: 'shared'; id: string; change?: Change }

type Author = Pick<EntityRecord, 'workspace' | 'uid' | 'subject'>

/** The time between two reservations, in which the writers that have waited get through. */
const GAP_MS = 100
/** How often a writer tries again during another's reservation. It is less than the gap after one. */
const POLL_MS = 20

/** With a `subject`, it is personal state, and must be that subject's. */
export async function ensureShared(
  draft: Draft,
  workspace: string,
  id: string,
  subject?: string,
): Promise<SharedRecord> {
  const address = { workspace, path: sharedPath(id) }
  const found = await draft.streamAt(address)
  if (found?.kind !== 'shared')
    return draft.create({ ...address, subject, kind: 'shared' } as const)
  if (subject === undefined || found.subject === subject) return found
  const message = `The shared state ${quote(id)} exists, and is not this owner's. Give personal state an id that holds ctx.owner.subject.`
  throw new WakelogError('FORBIDDEN', message)
}

/** Checks a commit's shared writes against the current rows. Call it before anything is written. */
export function resolveShared(
  draft: Draft,
  author: Author,
  effects: Effect[],
  views: Views,
): MaybePromise<ResolvedEffect[] | Conflict> {
  if (effects.every((effect) => effect.kind !== 'shared')) return effects
  return compare(draft, author, effects, views)
}

/** A write also ends its author's reservation, and clears away those that have expired. */
export async function writeShared(
  draft: Draft,
  { workspace, uid }: Author,
  { id, change }: { id: string; change?: Change },
): Promise<void> {
  const record = await ensureShared(draft, workspace, id)
  if (change) draft.append(record, change)
  if (!record.turns) return
  const left = record.turns.filter(({ holder, until }) => holder !== uid && until > draft.now)
  record.turns = left.length > 0 ? left : undefined
  draft.save(record)
}

/** Reserves all the shared state that a commit writes, after others' reservations. Gives the end. */
export async function reserveShared(
  draft: Draft,
  { workspace, uid, subject }: Author,
  effects: Effect[],
  milliseconds: number,
): Promise<number> {
  const ids = new Set(effects.flatMap((each) => (each.kind === 'shared' ? each.id : [])))
  const records = []
  for (const id of [...ids].sort()) {
    const isPersonal = effects.some(
      (each) => each.kind === 'mkdb' && each.id === id && each.personal,
    )
    records.push(await ensureShared(draft, workspace, id, isPersonal ? subject : undefined))
  }

  const others = ({ turns = [] }: SharedRecord) =>
    turns.filter(({ holder, until }) => holder !== uid && until + GAP_MS > draft.now)
  const from = Math.max(draft.now, ...records.flatMap(others).map(({ until }) => until + GAP_MS))
  const until = from + milliseconds
  for (const record of records) {
    record.turns = [...others(record), { holder: uid, from, until }]
    draft.save(record)
  }
  return until
}

/** Makes an attempt again for as long as it meets another writer's reservation. */
export async function whileReserved<Value>(
  clock: Clock,
  attempt: () => Promise<Value>,
): Promise<Value> {
  for (;;) {
    try {
      return await attempt()
    } catch (error) {
      if (!hasCode(error, 'SHARED_STATE_BUSY')) throw error
      await sleep(clock, POLL_MS)
    }
  }
}

function checkNotReserved({ now }: Draft, { turns = [], path }: SharedRecord, uid: string): void {
  if (turns.some(({ holder, from, until }) => holder !== uid && from <= now && now < until))
    throw new WakelogError('SHARED_STATE_BUSY', `${path} is being updated. Try again.`)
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
  const growth = new Map<string, number>()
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

    growth.set(id, (growth.get(id) ?? 0) + growthOf(current, value))
    written.set(name, value as Row | undefined)
    const operation = !value ? 'delete' : current ? 'update' : 'insert'
    const change = { type, key, collection, value, operation } as const
    resolved.push({ kind: 'shared', id, change: (current ?? value) && change })
  }
  for (const [id, bytes] of growth) {
    // An update that is stale is made again, and may then have another size.
    if (isStale) break
    const what = `The shared state ${quote(id)}`
    checkGrowth(what, loaded.get(id)?.stateBytes ?? 0, bytes, views.limits)
  }
  return isStale ? new Conflict(updatedRows, draft.batch) : resolved
}
