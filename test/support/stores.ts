import { openSqliteStore } from '../../runtime/store/sqlite/sqlite-store.js'
import { Database } from '../../runtime/store/postgres/database.js'
import { migrate } from '../../runtime/store/postgres/migrations.js'
import { PostgresStore } from '../../runtime/store/postgres/postgres-store.js'
import { databaseOfProject } from './postgres.js'

/** An empty store of the kind that this run of the tests is for. */
export function openTestStore(databaseUrl = databaseOfProject()) {
  if (!databaseUrl) return openSqliteStore()

  // It is given at once, as SQLite's is, and its first statements wait for the tables.
  const database = new Database(databaseUrl)
  const { query } = database
  const hold = database.hold.bind(database)
  const migrator = new Database(databaseUrl)
  database.pending++
  const ready = migrate(migrator).finally(() => (database.pending--, migrator.close()))
  database.query = (...search) => ready.then(() => query(...search))
  database.hold = () => ready.then(hold)
  return new PostgresStore(database, 60_000)
}

export const withOverrides = (target, overrides) =>
  new Proxy(target, {
    get: (_, name) => overrides[name] ?? target[name]?.bind?.(target) ?? target[name],
  })

/** A store whose commits go through `intercept(writes, commit)`, which may fail or stall them. */
export function interceptedStore(intercept, store = openTestStore()) {
  return withOverrides(store, {
    async begin(wanted) {
      const transaction = await store.begin(wanted)
      async function commit(writes) {
        let isOver = false
        try {
          return await intercept(writes, () => ((isOver = true), transaction.commit(writes)))
        } finally {
          if (!isOver) await transaction.rollback()
        }
      }
      return withOverrides(transaction, { commit })
    },
  })
}

export const mentions = (writes, text) => JSON.stringify(writes).includes(text)
