import type { StorePlace } from './open.js'

/** Which version of the schema a store has. */
export interface StoreFormat {
  /** The folder or the database, without any password. */
  name: string
  /** It is 0 where nothing is stored yet. */
  found: number
  latest: number
}

/** Looks at a store without changing it, even while a server uses it. Throws if none could use it. */
export async function readFormat({ dataDir, databaseUrl }: StorePlace): Promise<StoreFormat> {
  return databaseUrl === undefined
    ? (await import('./sqlite/format.js')).readFormat(dataDir)
    : (await import('./postgres/format.js')).readFormat(databaseUrl)
}
