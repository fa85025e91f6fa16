import type { Database } from './database.js'

/**
 * Revisions are ids of transactions, which each Postgres counts for itself. After `pg_dump` has
 * moved a schema they may lie in the future, where no live list would see a change. Then they are
 * set back, and a new identity makes every reader of a list start afresh.
 */
export function adoptIfMoved(database: Database): Promise<void> {
  return database.transact(async (query) => {
    await query('SELECT pg_advisory_xact_lock(hashtext(?))', `wakelog ${database.schema}`)
    const moved = await query(
      `SELECT WHERE pg_snapshot_xmax(pg_current_snapshot())::text::bigint < greatest(
         (SELECT max(revision) FROM $schema.streams WHERE type IS NOT NULL),
         (SELECT max(revision) FROM $schema.requests),
         (SELECT max(revision) FROM $schema.removals))`,
    )
    if (moved.length === 0) return

    await query(`
      UPDATE $schema.streams SET revision = 1, born = 1, regrouped = 1;
      UPDATE $schema.requests SET revision = 1, born = 1;
      DELETE FROM $schema.removals;
      UPDATE $schema.wakelog SET identity = gen_random_uuid(), earliest = 0`)
  })
}
