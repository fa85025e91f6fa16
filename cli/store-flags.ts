import { storeOf, type StorePlace } from '../runtime/store/open.js'
import { loadUsualConfig } from './load-config.js'
import { mistake } from './mistake.js'

export interface StoreFlags {
  url?: string
  data?: string
  databaseUrl?: string
}

/** The store that `agents start` would use here, unless a flag names another. */
export async function storeOfStart({ data, databaseUrl, url }: StoreFlags): Promise<StorePlace> {
  if (url !== undefined)
    throw mistake('This works on a store, not a server. Give --data or --database-url.')
  refuseEmptyFlags({ data, databaseUrl })
  if (data !== undefined || databaseUrl !== undefined)
    return { dataDir: data ?? '.agents', databaseUrl }
  return storeOf(await loadUsualConfig())
}

/** An empty flag is most likely a variable that is not set, and must not stand for the default. */
export function refuseEmptyFlags({ data, databaseUrl }: StoreFlags): void {
  if (data !== '' && databaseUrl !== '') return
  throw mistake(`${data === '' ? '--data' : '--database-url'} is empty.`)
}
