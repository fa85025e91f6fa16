import type { StoreFormat } from '../format.js'
import { Database, type Held } from './database.js'
import { checkVersion, migrations } from './migrations.js'
import { explainOpening } from './postgres-store.js'

export async function readFormat(databaseUrl: string): Promise<StoreFormat> {
  const database = new Database(databaseUrl)
  let held: Held | undefined
  try {
    held = await database.hold()
    // The check creates a missing schema, which shows that it may. This is never committed.
    await held.query('BEGIN')
    const found = await checkVersion(held.query, database, migrations)
    return { name: `Postgres at ${database.name}`, found, latest: migrations.length }
  } catch (error) {
    throw explainOpening(error)
  } finally {
    held?.release(true)
    await database.close()
  }
}
