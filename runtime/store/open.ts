import { DEFAULT_LEASE_MS } from '../../protocol/limits.js'
import type { FolderOptions } from './sqlite/files.js'
import type { Store, StoreFormat } from './store.js'

export interface StorePlace {
  dataDir: string
  databaseUrl?: string
  leaseMs?: number
}

/** The store that a config names, or else the environment. */
export function storeOf(config: { dataDir?: string; databaseUrl?: string | false }): StorePlace {
  const { dataDir = '.agents', databaseUrl } = config
  return { dataDir, databaseUrl: (databaseUrl ?? process.env.DATABASE_URL) || undefined }
}

/** Postgres if there is a URL for it, and otherwise SQLite in the data folder. */
export async function openStore(place: StorePlace, options?: FolderOptions): Promise<Store> {
  const { dataDir, databaseUrl, leaseMs = DEFAULT_LEASE_MS } = place
  return databaseUrl === undefined
    ? (await import('./sqlite/sqlite-store.js')).openSqliteStore(dataDir, options)
    : (await import('./postgres/postgres-store.js')).openPostgresStore(databaseUrl, leaseMs)
}

/** Looks at a store without changing it, even while a server uses it. Throws if none could use it. */
export async function readFormat({ dataDir, databaseUrl }: StorePlace): Promise<StoreFormat> {
  return databaseUrl === undefined
    ? (await import('./sqlite/files.js')).readFormat(dataDir)
    : (await import('./postgres/postgres-store.js')).readFormat(databaseUrl)
}
