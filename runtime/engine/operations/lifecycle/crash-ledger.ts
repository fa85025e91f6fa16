/** The deaths of a process that no wake can be parked for, kept by type in the catalog. */
import type { TypeRef } from '../../../../protocol/work/claims.js'
import type { Draft } from '../../write/draft.js'

export interface Death {
  stream: number
  at: number
  /** It was in code that a wake had left behind, such as a timer, and not in loading the entity. */
  afterWake?: boolean
}

export const LEDGER = 'crashes'
const address = { workspace: '', path: `catalog:${LEDGER}` }

const REMEMBERED_MS = 24 * 60 * 60 * 1000
const MOST_REMEMBERED = 20
/** Deaths after the wakes of any of a type's entities, at which the whole type is parked. */
export const DEATHS_TO_PARK_TYPE = 5

export function ledgerKey({ type, workspace }: TypeRef): string {
  return `${type} ${workspace}`
}

export function parksType(deaths: readonly Death[]): boolean {
  return deaths.filter(({ afterWake }) => afterWake).length >= DEATHS_TO_PARK_TYPE
}

/** A type's deaths in the last day. */
export async function deathsOf(draft: Draft, type: TypeRef): Promise<Death[]> {
  const record = await draft.streamAt(address)
  const entry = record && (await draft.get('entries', record, ledgerKey(type)))
  const { deaths = [] } = (entry ?? {}) as { deaths?: Death[] }
  return deaths.filter(({ at }) => draft.now - at < REMEMBERED_MS)
}

/** Gives the type's deaths, with this one. */
export async function addDeath(draft: Draft, type: TypeRef, death: Death): Promise<Death[]> {
  const deaths = [...(await deathsOf(draft, type)), death].slice(-MOST_REMEMBERED)
  const record =
    (await draft.streamAt(address)) ??
    (await draft.create({ ...address, kind: 'catalog' } as const))
  draft.put('entries', record, ledgerKey(type), { deaths })
  return deaths
}

/** An operator who resumes a parked entity has mended its type. */
export async function forgetDeaths(draft: Draft, type: TypeRef): Promise<void> {
  const record = await draft.streamAt(address)
  if (record) draft.delete('entries', record, ledgerKey(type))
}
