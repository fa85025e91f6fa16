import { WakelogError } from '../protocol/errors.js'
import { storeOf, type StorePlace } from '../runtime/store/open.js'
import { loadUsualConfig } from './load-config.js'

export interface StoreFlags {
  url?: string
  data?: string
  databaseUrl?: string
}

/** The store that `agents start` would use here, unless a flag names another. */
export async function storeOfStart({ data, databaseUrl, url }: StoreFlags): Promise<StorePlace> {
  if (url !== undefined) {
    const message = 'This works on a store, not a server. Give --data or --database-url.'
    throw new WakelogError('INVALID_VALUE', message)
  }
  refuseEmptyFlags({ data, databaseUrl })
  if (data !== undefined || databaseUrl !== undefined)
    return { dataDir: data ?? '.agents', databaseUrl }
  return storeOf(await loadUsualConfig())
}

/** An empty flag is most likely a variable that is not set, and must not stand for the default. */
export function refuseEmptyFlags({ data, databaseUrl }: StoreFlags): void {
  if (data !== '' && databaseUrl !== '') return
  throw new WakelogError('INVALID_VALUE', `${data === '' ? '--data' : '--database-url'} is empty.`)
}
