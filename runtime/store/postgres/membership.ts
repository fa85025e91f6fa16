/** One node's place in the cluster: its lease, and hints over LISTEN and NOTIFY. */
import { randomUUID } from 'node:crypto'
import type pg from 'pg'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { Hint, Membership, Unowned } from '../membership.js'
import type { StreamRecord } from '../records/streams.js'
import { REMOVALS_KEPT } from '../store.js'
import type { Database } from './database.js'
import { indexable, PRIORITY } from './writes.js'

const LISTEN_AGAIN_MS = 500
/** A notification holds 8,000 bytes. */
const IDS_PER_HINT = 400

export class PostgresMembership implements Membership {
  readonly node = randomUUID()
  #listener?: pg.Client
  #listenAgain?: ReturnType<typeof setTimeout>
  #hasLeft = false

  constructor(
    private readonly database: Database,
    readonly leaseMs: number,
    private readonly onHint: (hint: Hint) => void,
  ) {
    this.#listen()
  }

  /** The name under which its transactions show in `pg_stat_activity`. */
  get label(): string {
    return `wakelog ${this.node}`
  }

  async renew(): Promise<string[]> {
    const others = await this.database.query<{ id: string }>(
      `WITH mine AS (
         INSERT INTO $schema.nodes VALUES (?, clock_timestamp() + ? * interval '1 millisecond')
         ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at
       ) SELECT id FROM $schema.nodes WHERE expires_at > clock_timestamp()`,
      this.node,
      this.leaseMs,
    )
    return [...new Set([this.node, ...others.map(({ id }) => id)])].sort()
  }

  /** A node that froze in the middle of a statement is not idle, so Postgres would not end it. */
  async cleanUp(): Promise<void> {
    const { query } = this.database
    await query(
      `SELECT pg_terminate_backend(pid) FROM $schema.nodes
       JOIN pg_stat_activity ON application_name = 'wakelog ' || id
       WHERE expires_at < clock_timestamp() AND xact_start < expires_at`,
    )
    await query(
      `WITH old AS (DELETE FROM $schema.nodes WHERE expires_at < now() - interval '1 day'),
       raised AS (
         UPDATE $schema.wakelog SET earliest = greatest(earliest, revision)
         FROM (SELECT revision FROM $schema.removals ORDER BY revision DESC OFFSET ? LIMIT 1) AS last
         RETURNING earliest
       ) DELETE FROM $schema.removals WHERE revision <= (SELECT earliest FROM raised)`,
      REMOVALS_KEPT,
    )
  }

  unowned(after: number, limit: number): Promise<Unowned[]> {
    return this.database.query(
      `(SELECT streams.id, workspace, type, owner, nodes.id IS NOT NULL AS expired,
          ${PRIORITY} AS priority
        FROM $schema.streams LEFT JOIN $schema.nodes ON nodes.id = owner
        WHERE status = 'running' AND owner IS DISTINCT FROM ? AND streams.id > ?
          AND (expires_at IS NULL OR expires_at < clock_timestamp())
        ORDER BY streams.id LIMIT ?)
       UNION ALL
       SELECT id, workspace, type, owner, false, NULL FROM $schema.streams WHERE owner = ? AND id > ?
       ORDER BY id LIMIT ?`,
      ...[this.node, after, limit],
      ...[this.node, after, limit],
    )
  }

  async holders({ workspace, type }: TypeRef): Promise<number[]> {
    const rows = await this.database.query<{ id: number }>(
      `SELECT streams.id FROM $schema.streams JOIN $schema.nodes ON nodes.id = owner
       WHERE owner IS NOT NULL AND workspace = ? AND type = ? AND status = 'running'
         AND expires_at > clock_timestamp()`,
      indexable(workspace),
      type,
    )
    return rows.map(({ id }) => id)
  }

  async streams(ids: number[]): Promise<Map<number, StreamRecord>> {
    const rows = await this.database.query<{ id: number; record: string }>(
      'SELECT id, record FROM $schema.streams WHERE id = ANY (?)',
      ids,
    )
    return new Map(rows.map(({ id, record }) => [id, JSON.parse(record) as StreamRecord]))
  }

  /** A hint has its own transaction, since NOTIFY takes a global lock at commit. */
  async tell({ kind, streams }: Hint): Promise<void> {
    const payloads = []
    for (let from = 0; from === 0 || from < streams.length; from += IDS_PER_HINT) {
      payloads.push([this.node, kind, ...streams.slice(from, from + IDS_PER_HINT)].join(' '))
    }
    await this.database.query(
      `SELECT set_config('synchronous_commit', 'off', true), pg_notify(?, unnest(?::text[]))`,
      this.database.schema,
      payloads,
    )
  }

  async leave(): Promise<void> {
    this.#hasLeft = true
    clearTimeout(this.#listenAgain)
    void this.#listener?.end().catch(() => {})
    await this.database.query('DELETE FROM $schema.nodes WHERE id = ?', this.node)
  }

  /** Hints are lost while this is down, and behind PgBouncer none come. Polling makes up for both. */
  #listen(): void {
    const client = (this.#listener = this.database.separate())
    const startOver = () => {
      if (this.#listener !== client || this.#hasLeft) return
      this.#listener = undefined
      void client.end().catch(() => {})
      this.#listenAgain = setTimeout(() => this.#listen(), LISTEN_AGAIN_MS)
    }
    client.on('error', startOver).on('end', startOver)
    client.on('notification', ({ payload = '' }) => {
      const [node, kind, ...ids] = payload.split(' ')
      if (node !== this.node) this.onHint({ kind: kind as Hint['kind'], streams: ids.map(Number) })
    })
    client
      .connect()
      .then(() => client.query(`LISTEN "${this.database.schema}"`))
      .catch(startOver)
  }
}
