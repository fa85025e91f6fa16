import type { Database } from 'better-sqlite3'
import { WakelogError } from '../../../protocol/errors.js'

/** Marks a file as ours: "WKLG". */
const APPLICATION_ID = 0x574b4c47

/** The schema's version is the number of these that have been applied. Only ever add to the end. */
export const migrations: readonly string[] = [
  `
  CREATE TABLE store (
    identity TEXT NOT NULL,
    latest INTEGER NOT NULL,
    earliest INTEGER NOT NULL
  ) STRICT;
  INSERT INTO store VALUES (hex(randomblob(16)), 0, 0);

  CREATE TABLE streams (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    workspace TEXT NOT NULL,
    path TEXT NOT NULL,
    type TEXT,
    parent TEXT,
    status TEXT,
    last_active_at INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    born INTEGER NOT NULL,
    regrouped INTEGER NOT NULL,
    record TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX streams_by_path ON streams (workspace, path);
  CREATE INDEX streams_by_activity ON streams (workspace, last_active_at) WHERE type IS NOT NULL;
  CREATE INDEX streams_by_revision ON streams (workspace, revision) WHERE type IS NOT NULL;
  CREATE INDEX streams_by_type ON streams (workspace, type) WHERE type IS NOT NULL;
  CREATE INDEX streams_by_parent ON streams (workspace, parent) WHERE parent IS NOT NULL;
  CREATE INDEX streams_runnable ON streams (id) WHERE status = 'running';

  CREATE TABLE tags (
    stream INTEGER NOT NULL,
    tag TEXT NOT NULL,
    PRIMARY KEY (stream, tag)
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX tags_by_tag ON tags (tag);

  CREATE TABLE chunks (
    stream INTEGER NOT NULL,
    from_offset INTEGER NOT NULL,
    to_offset INTEGER NOT NULL,
    lines TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX chunks_in_order ON chunks (stream, to_offset);

  CREATE TABLE triggers (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    due_at INTEGER GENERATED ALWAYS AS (value ->> 'dueAt') STORED,
    topic TEXT GENERATED ALWAYS AS (value ->> 'topic') STORED,
    kind TEXT GENERATED ALWAYS AS (value ->> 'kind') STORED,
    PRIMARY KEY (stream, key)
  ) STRICT;
  CREATE INDEX triggers_by_time ON triggers (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX triggers_by_topic ON triggers (topic) WHERE topic IS NOT NULL;
  CREATE INDEX triggers_of_schedules ON triggers (due_at) WHERE kind = 'schedule';

  CREATE TABLE requests (
    place INTEGER PRIMARY KEY AUTOINCREMENT,
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    workspace TEXT,
    status TEXT,
    lineage TEXT,
    revision INTEGER,
    born INTEGER,
    UNIQUE (stream, key)
  ) STRICT;
  CREATE INDEX requests_by_status ON requests (workspace, status);
  CREATE INDEX requests_by_revision ON requests (workspace, revision);

  CREATE TABLE removals (
    number INTEGER PRIMARY KEY,
    list TEXT NOT NULL,
    place INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    born INTEGER NOT NULL,
    workspace TEXT NOT NULL,
    key TEXT NOT NULL,
    path TEXT,
    type TEXT,
    parent TEXT,
    lineage TEXT
  ) STRICT;
  CREATE INDEX removals_in_order ON removals (revision);

  ${['mailbox', 'outcomes', 'journal', 'reports', 'origins', 'snapshots', 'entries'].map(plainTable).join('\n')}
  `,
  // Stored values also have new fields and event types, which an older version would misread.
  `
  CREATE TABLE erasures (stream INTEGER PRIMARY KEY) STRICT;
  CREATE INDEX triggers_of_waits ON triggers (stream) WHERE kind = 'wait';
  ALTER TABLE triggers ADD COLUMN workspace TEXT;
  UPDATE triggers SET workspace = (SELECT workspace FROM streams WHERE id = stream);
  CREATE INDEX triggers_by_workspace ON triggers (workspace, due_at) WHERE due_at IS NOT NULL;
  ALTER TABLE streams ADD COLUMN subject TEXT;
  ALTER TABLE requests ADD COLUMN subject TEXT;
  ALTER TABLE removals ADD COLUMN subject TEXT;
  CREATE INDEX streams_by_subject ON streams (workspace, subject, type) WHERE subject IS NOT NULL;
  CREATE INDEX requests_by_subject ON requests (workspace, subject, status) WHERE subject IS NOT NULL;
  ALTER TABLE store ADD COLUMN unwiped INTEGER NOT NULL DEFAULT 0;

  CREATE INDEX streams_by_age ON streams (workspace) WHERE type IS NOT NULL;
  CREATE INDEX streams_of_roots ON streams (workspace) WHERE type IS NOT NULL AND parent IS NULL;
  CREATE INDEX streams_active ON streams (workspace, type, status)
    WHERE status IN ('running', 'waiting', 'paused');

  CREATE TABLE failures (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    failed_at INTEGER NOT NULL,
    workspace TEXT,
    PRIMARY KEY (stream, key)
  ) STRICT;
  CREATE INDEX failures_by_time ON failures (workspace, failed_at);
  INSERT INTO failures SELECT stream, key, '{}', 0, workspace
    FROM outcomes JOIN streams ON id = stream WHERE value LIKE '%"failed":{"wake":%';
  `,
]

function plainTable(name: string): string {
  return `CREATE TABLE ${name} (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;`
}

/** Throws unless this version can use the file. It writes nothing. */
export function checkVersion(database: Database, file: string, steps = migrations): number {
  const version = Number(database.pragma('user_version', { simple: true }))
  if (version > steps.length) {
    const message = `${file} was written by a newer Wakelog (format ${version}; this one reads up to ${steps.length}). Upgrade Wakelog, or use another data folder.`
    throw new WakelogError('DATA_TOO_NEW', message)
  }

  const isEmpty = !database.prepare('SELECT 1 FROM sqlite_schema').get()
  if (!isEmpty && database.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
    const message = `${file} is a database of some other program. Use another data folder.`
    throw new WakelogError('DATA_UNREADABLE', message)
  }
  return version
}

/** Brings the schema up to date, wholly or not at all. */
export function migrate(database: Database, file: string, steps = migrations): void {
  const version = checkVersion(database, file, steps)
  if (version === steps.length) return

  database.transaction(() => {
    for (const step of steps.slice(version)) database.exec(step)
    database.pragma(`application_id = ${APPLICATION_ID}`)
    database.pragma(`user_version = ${steps.length}`)
  })()
}
