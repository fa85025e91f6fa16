import { WakelogError } from '../../../protocol/errors.js'
import type { Database, Query } from './database.js'
import { erasing } from './erasing.js'
import { locking, writing } from './functions.js'

const OLDEST_SERVER = 14

/** The schema's version is the number of these that have been applied. Only ever add to the end. */
export const migrations: readonly string[] = [
  `
  CREATE TABLE $schema.wakelog (
    version integer NOT NULL,
    identity text NOT NULL,
    earliest bigint NOT NULL
  );
  INSERT INTO $schema.wakelog VALUES (0, gen_random_uuid(), 0);

  CREATE TABLE $schema.nodes (
    id text PRIMARY KEY,
    expires_at timestamptz NOT NULL
  );

  CREATE SEQUENCE $schema.stream_ids;
  CREATE TABLE $schema.streams (
    id bigint PRIMARY KEY,
    workspace text COLLATE "C" NOT NULL,
    path text COLLATE "C" NOT NULL,
    long_path text,
    type text COLLATE "C",
    parent text COLLATE "C",
    status text COLLATE "C",
    owner text COLLATE "C",
    pending integer,
    last_active_at bigint NOT NULL,
    revision bigint NOT NULL,
    born bigint NOT NULL,
    regrouped bigint NOT NULL,
    record text NOT NULL,
    UNIQUE (workspace, path)
  );
  CREATE INDEX ON $schema.streams (workspace, last_active_at, id) WHERE type IS NOT NULL;
  CREATE INDEX ON $schema.streams (workspace, revision, id) WHERE type IS NOT NULL;
  CREATE INDEX ON $schema.streams (workspace, type) WHERE type IS NOT NULL;
  CREATE INDEX ON $schema.streams (workspace, parent) WHERE parent IS NOT NULL;
  CREATE INDEX ON $schema.streams (id) WHERE status = 'running';
  CREATE INDEX ON $schema.streams (owner) WHERE owner IS NOT NULL;

  CREATE TABLE $schema.tags (
    stream bigint,
    tag text COLLATE "C",
    PRIMARY KEY (stream, tag)
  );
  CREATE INDEX ON $schema.tags (tag);

  CREATE TABLE $schema.chunks (
    stream bigint,
    from_offset bigint NOT NULL,
    to_offset bigint,
    lines text NOT NULL,
    PRIMARY KEY (stream, to_offset)
  );

  CREATE TABLE $schema.rows (
    stream bigint,
    name text COLLATE "C",
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    PRIMARY KEY (stream, name, key)
  );

  CREATE TABLE $schema.triggers (
    place bigint GENERATED ALWAYS AS IDENTITY,
    stream bigint,
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    due_at double precision,
    topic text COLLATE "C",
    kind text,
    PRIMARY KEY (stream, key)
  );
  CREATE INDEX ON $schema.triggers (due_at, place) WHERE due_at IS NOT NULL;
  CREATE INDEX ON $schema.triggers (topic) WHERE topic IS NOT NULL;
  CREATE INDEX ON $schema.triggers (due_at) WHERE kind = 'schedule';

  CREATE TABLE $schema.requests (
    place bigint GENERATED ALWAYS AS IDENTITY,
    stream bigint,
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    workspace text COLLATE "C" NOT NULL,
    status text COLLATE "C" NOT NULL,
    lineage text COLLATE "C" NOT NULL,
    revision bigint NOT NULL,
    born bigint NOT NULL,
    PRIMARY KEY (stream, key)
  );
  CREATE INDEX ON $schema.requests (workspace, status, place);
  CREATE INDEX ON $schema.requests (workspace, revision, place);

  CREATE TABLE $schema.removals (
    list text NOT NULL,
    place bigint NOT NULL,
    revision bigint NOT NULL,
    born bigint NOT NULL,
    workspace text COLLATE "C" NOT NULL,
    key text NOT NULL,
    path text COLLATE "C",
    type text COLLATE "C",
    parent text COLLATE "C",
    lineage text COLLATE "C",
    PRIMARY KEY (revision, place, list)
  );

  ${locking}
  ${writing}
  `,
  // Stored values also have new fields and event types, which an older version would misread.
  `
  CREATE TABLE $schema.erasures (stream bigint PRIMARY KEY);
  CREATE INDEX ON $schema.triggers (stream) WHERE kind = 'wait';
  DROP INDEX IF EXISTS $schema.streams_workspace_parent_idx;
  CREATE INDEX ON $schema.streams (workspace, parent, id) WHERE parent IS NOT NULL;

  ALTER TABLE $schema.triggers ADD COLUMN workspace text COLLATE "C";
  UPDATE $schema.triggers SET workspace = streams.workspace FROM $schema.streams WHERE id = stream;
  CREATE INDEX ON $schema.triggers (workspace, due_at, place) WHERE due_at IS NOT NULL;
  CREATE FUNCTION $schema.add_workspace() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    NEW.workspace := (SELECT workspace FROM $schema.streams WHERE id = NEW.stream);
    RETURN NEW;
  END $$;
  CREATE TRIGGER add_workspace BEFORE INSERT ON $schema.triggers
  FOR EACH ROW EXECUTE FUNCTION $schema.add_workspace();

  ALTER TABLE $schema.streams ADD COLUMN subject text COLLATE "C";
  ALTER TABLE $schema.requests ADD COLUMN subject text COLLATE "C";
  ALTER TABLE $schema.removals ADD COLUMN subject text COLLATE "C";
  CREATE INDEX ON $schema.streams (workspace, subject, type) WHERE subject IS NOT NULL;
  CREATE INDEX ON $schema.requests (workspace, subject, status) WHERE subject IS NOT NULL;

  CREATE TABLE $schema.failures (
    place bigint GENERATED ALWAYS AS IDENTITY,
    stream bigint,
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    failed_at double precision NOT NULL,
    workspace text COLLATE "C",
    PRIMARY KEY (stream, key)
  );
  CREATE INDEX ON $schema.failures (workspace, failed_at, place);
  INSERT INTO $schema.failures (stream, key, long_key, value, failed_at, workspace)
  SELECT stream, key, long_key, '{}', 0, workspace FROM $schema.rows JOIN $schema.streams ON id = stream
  WHERE name = 'outcomes' AND value LIKE '%"failed":{"wake":%';

  -- The default compression is several times slower. A server may have been built without this one.
  DO $$ BEGIN
    ALTER TABLE $schema.chunks ALTER lines SET COMPRESSION lz4;
    ALTER TABLE $schema.rows ALTER value SET COMPRESSION lz4;
    ALTER TABLE $schema.triggers ALTER value SET COMPRESSION lz4;
  EXCEPTION WHEN feature_not_supported THEN NULL;
  END $$;

  ${erasing}
  `,
]

/** Brings the schema up to date, wholly or not at all. Nodes that start together take turns. */
export function migrate(database: Database, steps = migrations): Promise<void> {
  return database.transact(async (query) => {
    await query('SELECT pg_advisory_xact_lock(hashtext(?))', `wakelog ${database.schema}`)
    const version = await checkVersion(query, database, steps)
    if (version === steps.length) return

    for (const step of steps.slice(version)) await query(step)
    await query('UPDATE $schema.wakelog SET version = ?', steps.length)
  })
}

/** Throws unless this version can use the schema. It creates one that is missing. */
export async function checkVersion(
  query: Query,
  { name, schema }: Database,
  steps: readonly string[],
): Promise<number> {
  const [found] = await query<{ server: number; encoding: string; tables: string[] | null }>(
    `SELECT current_setting('server_version_num')::integer / 10000 AS server,
       current_setting('server_encoding') AS encoding,
       (SELECT ARRAY(SELECT relname::text FROM pg_class WHERE relnamespace = space.oid)
        FROM pg_namespace AS space WHERE nspname = ?) AS tables`,
    schema,
  )
  const { server = 0, encoding, tables } = found ?? {}
  if (server < OLDEST_SERVER) {
    const message = `${name} is Postgres ${server}. Wakelog needs ${OLDEST_SERVER} or later.`
    throw new WakelogError('INVALID_CONFIG', message)
  }
  if (encoding !== 'UTF8') {
    const message = `${name} has the encoding ${encoding}. Create a database with ENCODING 'UTF8'.`
    throw new WakelogError('INVALID_CONFIG', message)
  }

  // A role that may not create schemas can be given an empty one.
  if (!tables) await query('CREATE SCHEMA $schema')
  if (!tables?.length) return 0
  if (!tables.includes('wakelog')) {
    const message = `The schema "${schema}" in ${name} belongs to some other program. Name another with ?schema= in the database URL.`
    throw new WakelogError('DATA_UNREADABLE', message)
  }

  const [row] = await query<{ version: number }>('SELECT version FROM $schema.wakelog')
  const version = row?.version ?? 0
  if (version <= steps.length) return version
  const message = `The schema "${schema}" in ${name} was written by a newer Wakelog (format ${version}; this one reads up to ${steps.length}). Upgrade Wakelog.`
  throw new WakelogError('DATA_TOO_NEW', message)
}
