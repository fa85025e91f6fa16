import { DEFAULT_LEASE_MS } from '../../protocol/limits.js'
import type { Store } from './store.js'

export interface StorePlace {
  dataDir: string
  databaseUrl?: string
  leaseMs?: number
}

/** Postgres if there is a URL for it, and otherwise SQLite in the data folder. */
export async function openStore(place: StorePlace): Promise<Store> {
  const { dataDir, databaseUrl, leaseMs = DEFAULT_LEASE_MS } = place
  return databaseUrl === undefined
    ? (await import('./sqlite/sqlite-store.js')).openSqliteStore(dataDir)
    : (await import('./postgres/postgres-store.js')).openPostgresStore(databaseUrl, leaseMs)
}
