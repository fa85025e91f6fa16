import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type Driver from 'better-sqlite3'
import type { StoreFormat } from '../format.js'
import { explain, loadDriver } from './files.js'
import { checkVersion, migrations } from './migrations.js'

export function readFormat(dataDir: string): StoreFormat {
  const file = join(dataDir, 'wakelog.db')
  const format = { name: dataDir, found: 0, latest: migrations.length }
  if (!existsSync(file)) return format

  const Database = loadDriver()
  let database: Driver.Database | undefined
  try {
    // A read-only connection would leave the files of the write-ahead log behind.
    database = new Database(file, { fileMustExist: true })
    return { ...format, found: checkVersion(database, file) }
  } catch (error) {
    throw explain(error, resolve(dataDir))
  } finally {
    database?.close()
  }
}
