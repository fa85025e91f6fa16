PRAGMA application_id = 1464552519;
PRAGMA user_version = 2;
CREATE TABLE store (
    identity TEXT NOT NULL,
    latest INTEGER NOT NULL,
    earliest INTEGER NOT NULL
  , unwiped INTEGER NOT NULL DEFAULT 0) STRICT;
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
  , subject TEXT) STRICT;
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
    kind TEXT GENERATED ALWAYS AS (value ->> 'kind') STORED, workspace TEXT,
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
    born INTEGER, subject TEXT,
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
  , subject TEXT) STRICT;
CREATE INDEX removals_in_order ON removals (revision);
CREATE TABLE mailbox (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE outcomes (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE journal (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE reports (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE origins (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE snapshots (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE entries (
    stream INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (stream, key)
  ) STRICT;
CREATE TABLE erasures (stream INTEGER PRIMARY KEY) STRICT;
CREATE INDEX triggers_of_waits ON triggers (stream) WHERE kind = 'wait';
CREATE INDEX triggers_by_workspace ON triggers (workspace, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX streams_by_subject ON streams (workspace, subject, type) WHERE subject IS NOT NULL;
CREATE INDEX requests_by_subject ON requests (workspace, subject, status) WHERE subject IS NOT NULL;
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
INSERT INTO store (identity, latest, earliest, unwiped) VALUES ('5790FD13F88FA2462CE8CA7D0B76EEB0', 43, 0, 0);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (1, 'default', '/counter/a', 'counter', null, 'idle', 1798761600000, 40, 1, 6, '{"id":1,"head":15,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/a","kind":"entity","type":"counter","uid":"c33a6e13-c190-41a7-b093-87b6fd5b95f0","status":"idle","tags":{"team":"red"},"version":1,"depth":0,"first":5,"next":5,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"four","delayed":1,"delayedBytes":60,"watched":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (2, 'default', 'shared:board', null, null, null, 1798761600000, 40, 3, 0, '{"id":2,"head":7,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"shared:board","kind":"shared","watched":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (3, 'default', '/sleeper/a', 'sleeper', null, 'waiting', 1798761600000, 12, 7, 12, '{"id":3,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/sleeper/a","kind":"entity","type":"sleeper","uid":"67f5c803-4816-4f8a-b0a1-fafc3bbc5004","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[],"commits":4,"committedAt":5,"worked":true,"parked":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (4, 'default', '/parent/a', 'parent', null, 'waiting', 1798761600000, 15, 8, 11, '{"id":4,"head":7,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/parent/a","kind":"entity","type":"parent","uid":"420a3075-1c10-4cc4-bc46-4958b49c14af","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[],"hasChildren":true,"descendants":1,"worked":true,"commits":2,"committedAt":6,"parked":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (5, 'default', '/faulty/a', 'faulty', null, 'idle', 1798761600000, 14, 9, 14, '{"id":5,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/faulty/a","kind":"entity","type":"faulty","uid":"3173fd3f-9858-4a9b-bc3e-efb0527d6f8c","status":"idle","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"commits":2,"committedAt":3,"worked":true,"lastEnded":"first","lastFailed":"first"}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (6, 'default', '/asker/child', 'asker', '/parent/a', 'waiting', 1798761600000, 15, 10, 15, '{"id":6,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/asker/child","kind":"entity","type":"asker","uid":"2e51546d-f447-489e-8605-6e063133b337","status":"waiting","tags":{},"version":1,"parent":"/parent/a","depth":1,"hasEndowment":true,"first":0,"next":1,"pending":1,"pendingBytes":4,"settled":0,"lastFromParent":0,"begun":true,"runRanges":[],"commits":4,"committedAt":5,"worked":true,"parked":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (7, 'default', '/agent/a', 'agent', null, 'waiting', 1798761600000, 32, 10, 32, '{"id":7,"head":30,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/agent/a","kind":"entity","type":"agent","uid":"442de928-84d1-440c-98ba-2c8f39f379c5","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[{"from":4,"to":28,"pendingBytes":60}],"commits":19,"committedAt":30,"worked":true,"parked":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (8, 'default', '/counter/paused', 'counter', null, 'paused', 1798761600000, 34, 11, 33, '{"id":8,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/paused","kind":"entity","type":"counter","uid":"ce701ac2-9c3b-4c0e-9a74-49879252471d","status":"paused","tags":{},"version":1,"depth":0,"first":1,"next":2,"pending":1,"pendingBytes":60,"settled":0,"worked":true,"lastEnded":"first","paused":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (9, 'default', '/counter/stopped', 'counter', null, 'stopped', 1798761600000, 35, 12, 35, '{"id":9,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/stopped","kind":"entity","type":"counter","uid":"bc2e8948-013b-4ae4-a36e-d81b4ba039c3","status":"stopped","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"first","stopped":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (11, 'default', 'stream:news', null, null, null, 1798761600000, 40, 37, 0, '{"id":11,"head":1,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"stream:news","contentType":"application/json","length":1,"inherited":[],"depth":0,"forks":0,"kind":"general","watched":true}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (12, 'default', '/watcher/a', 'watcher', null, 'idle', 1798761600000, 42, 38, 42, '{"id":12,"head":9,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/watcher/a","kind":"entity","type":"watcher","uid":"bc40d68b-5cb1-4ff6-a418-6caf9f4e99c7","status":"idle","tags":{},"version":1,"depth":0,"first":2,"next":2,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e"}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (13, 'default', '/counter/owned', 'counter', null, 'idle', 1798761600000, 40, 39, 40, '{"id":13,"head":2,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/owned","kind":"entity","type":"counter","subject":"user|1","uid":"2cac9d37-8c90-4297-b03a-21241b090439","status":"idle","tags":{},"version":1,"depth":0,"hasEndowment":true,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-7b8c-95ce-d3a25ed4d2f0"}', 'user|1');
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (14, '', 'catalog:tokens', null, null, null, 1798761600000, 40, 40, 0, '{"id":14,"head":0,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"","path":"catalog:tokens","kind":"catalog"}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (15, 'acme', '/counter/a', 'counter', null, 'idle', 1798761600000, 43, 41, 43, '{"id":15,"head":4,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"acme","path":"/counter/a","kind":"entity","type":"counter","uid":"0f3bfb64-29b6-4763-8193-eeea0fea4976","status":"idle","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-7d1f-a497-ab330e006354"}', null);
INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, revision, born, regrouped, record, subject) VALUES (16, 'acme', 'shared:board', null, null, null, 1798761600000, 43, 43, 0, '{"id":16,"head":1,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"acme","path":"shared:board","kind":"shared"}', null);
INSERT INTO tags (stream, tag) VALUES (1, 'team=red');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000001"}}
{"type":"tags","key":"team","value":{"key":"team","value":"red"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 2, 4, '{"type":"message_received","key":"one","value":{"key":"one","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000003"}}
{"type":"outcome","key":"01a2ce8b-d400-7f2c-ae7e-326c381bb716","value":{"key":"01a2ce8b-d400-7f2c-ae7e-326c381bb716","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 4, 7, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000005"}}
{"type":"outcome","key":"one","value":{"key":"one","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000006"}}
{"type":"message_received","key":"two","value":{"key":"two","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000007"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 0, 1, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000001"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 7, 10, '{"type":"state:rows","key":"n","value":{"key":"n","value":2,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000008"}}
{"type":"outcome","key":"two","value":{"key":"two","status":"completed","result":2},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000009"}}
{"type":"message_received","key":"three","value":{"key":"three","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000010"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 1, 2, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":2},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 10, 13, '{"type":"state:rows","key":"n","value":{"key":"n","value":3,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000011"}}
{"type":"outcome","key":"three","value":{"key":"three","status":"completed","result":3},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000012"}}
{"type":"message_received","key":"four","value":{"key":"four","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000013"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 2, 3, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":3},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000003"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (1, 13, 15, '{"type":"state:rows","key":"n","value":{"key":"n","value":4,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000014"}}
{"type":"outcome","key":"four","value":{"key":"four","status":"completed","result":4},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000015"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 3, 4, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":4},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (3, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"sleeper","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (4, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"parent","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (3, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000003"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (5, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"faulty","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (4, 2, 5, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000003"}}
{"type":"manifest","key":"child:/asker/child","value":{"kind":"child","entity_url":"/asker/child","entity_type":"asker","key":"child:/asker/child"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000004"}}
{"type":"child_status","key":"/asker/child","value":{"key":"/asker/child","entity_url":"/asker/child","entity_type":"asker","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (6, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"asker","timestamp":"2027-01-01T00:00:00.000Z","args":{"depth":1},"parent_url":"/parent/a"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000001"}}
{"type":"message_received","key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","value":{"key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","from":"/parent/a","payload":"go","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"agent","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (5, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000003"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (3, 3, 4, '{"type":"state:rows","key":"charged","value":{"key":"charged"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (8, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (6, 2, 3, '{"type":"outcome","key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","value":{"key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000003"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000003"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (4, 5, 6, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000006"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (9, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 3, 6, '{"type":"context_inserted","key":"rule","value":{"key":"rule","name":"rule","content":"Pay once.","attrs":{},"timestamp":"2027-01-01T00:00:00.000Z"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000004"}}
{"type":"run","key":"run-2de95d2a33fe","value":{"key":"run-2de95d2a33fe","wake_id":"first","run_number":0,"status":"started","inputs":["first"]},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000005"}}
{"type":"model_message","key":"input-first","value":{"key":"input-first","run_id":"run-2de95d2a33fe","at":2,"message":{"role":"user","content":[{"type":"text","text":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000006"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (3, 4, 5, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (8, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000003"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 4, 5, '{"type":"state:scores","key":"/counter/paused","value":{"key":"/counter/paused","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (5, 3, 5, '{"type":"error","key":"error-5-3","value":{"key":"error-5-3","error_code":"HANDLER_FAILED","message":"It is broken.","wake_id":"first"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000004"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"failed","error":{"code":"HANDLER_FAILED","message":"It is broken."}},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (9, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000003"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 5, 6, '{"type":"state:scores","key":"/counter/stopped","value":{"key":"/counter/stopped","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000006"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (6, 3, 4, '{"type":"request","key":"req-6-3","value":{"key":"req-6-3","kind":"input","payload":{"question":"Which?"},"status":"open"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (6, 4, 5, '{"type":"outcome","key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","value":{"key":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (4, 6, 7, '{"type":"child_status","key":"/asker/child","value":{"key":"/asker/child","entity_url":"/asker/child","entity_type":"asker","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000007"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (2, 6, 7, '{"type":"state:scores","key":"/counter/purged","value":{"key":"/counter/purged","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000007"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 6, 7, '{"type":"step","key":"run-2de95d2a33fe.1","value":{"key":"run-2de95d2a33fe.1","run_id":"run-2de95d2a33fe","step_number":1,"model_provider":"script","model_id":"script","status":"started"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000007"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 7, 8, '{"type":"reasoning","key":"run-2de95d2a33fe.1.0","value":{"key":"run-2de95d2a33fe.1.0","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.1","status":"streaming","text":"Let me see."},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000008"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 8, 10, '{"type":"text","key":"run-2de95d2a33fe.1.1","value":{"key":"run-2de95d2a33fe.1.1","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.1","status":"streaming"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000009"}}
{"type":"text_delta","key":"run-2de95d2a33fe.1.1.0","value":{"key":"run-2de95d2a33fe.1.1.0","text_id":"run-2de95d2a33fe.1.1","run_id":"run-2de95d2a33fe","delta":"look"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000010"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 10, 15, '{"type":"reasoning","key":"run-2de95d2a33fe.1.0","value":{"key":"run-2de95d2a33fe.1.0","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.1","status":"completed","text":"Let me see."},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000011"}}
{"type":"text","key":"run-2de95d2a33fe.1.1","value":{"key":"run-2de95d2a33fe.1.1","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.1","status":"completed","text":"look"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000012"}}
{"type":"model_message","key":"run-2de95d2a33fe.1","value":{"key":"run-2de95d2a33fe.1","run_id":"run-2de95d2a33fe","at":6,"message":{"role":"assistant","content":[{"type":"reasoning","text":"Let me see.","original":{"provider":"script","block":{"signature":"abc"}}},{"type":"text","text":"look"},{"type":"tool_call","id":"look","name":"look","arguments":"{\"cents\":5}"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000013"}}
{"type":"tool_call","key":"run-2de95d2a33fe.1.call0","value":{"key":"run-2de95d2a33fe.1.call0","run_id":"run-2de95d2a33fe","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"args_complete"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000014"}}
{"type":"step","key":"run-2de95d2a33fe.1","value":{"key":"run-2de95d2a33fe.1","run_id":"run-2de95d2a33fe","step_number":1,"model_provider":"script","model_id":"script","status":"completed","finish_reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2,"cacheReadTokens":0,"cacheWriteTokens":0},"estimated_tokens":75,"duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000015"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 15, 16, '{"type":"tool_call","key":"run-2de95d2a33fe.1.call0","value":{"key":"run-2de95d2a33fe.1.call0","run_id":"run-2de95d2a33fe","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"executing"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000016"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 16, 18, '{"type":"tool_call","key":"run-2de95d2a33fe.1.call0","value":{"key":"run-2de95d2a33fe.1.call0","run_id":"run-2de95d2a33fe","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"completed","result":"{\"name\":\"look\",\"args\":{\"cents\":5}}","duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000017"}}
{"type":"model_message","key":"run-2de95d2a33fe.1.call0","value":{"key":"run-2de95d2a33fe.1.call0","run_id":"run-2de95d2a33fe","at":16,"message":{"role":"tool","toolCallId":"look","content":[{"type":"text","text":"{\"name\":\"look\",\"args\":{\"cents\":5}}"}],"isError":false}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000018"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 18, 19, '{"type":"step","key":"run-2de95d2a33fe.2","value":{"key":"run-2de95d2a33fe.2","run_id":"run-2de95d2a33fe","step_number":2,"model_provider":"script","model_id":"script","status":"started"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000019"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 19, 20, '{"type":"reasoning","key":"run-2de95d2a33fe.2.0","value":{"key":"run-2de95d2a33fe.2.0","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.2","status":"streaming","text":"Let me see."},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000020"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 20, 22, '{"type":"text","key":"run-2de95d2a33fe.2.1","value":{"key":"run-2de95d2a33fe.2.1","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.2","status":"streaming"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000021"}}
{"type":"text_delta","key":"run-2de95d2a33fe.2.1.0","value":{"key":"run-2de95d2a33fe.2.1.0","text_id":"run-2de95d2a33fe.2.1","run_id":"run-2de95d2a33fe","delta":"pay"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000022"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 22, 27, '{"type":"reasoning","key":"run-2de95d2a33fe.2.0","value":{"key":"run-2de95d2a33fe.2.0","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.2","status":"completed","text":"Let me see."},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000023"}}
{"type":"text","key":"run-2de95d2a33fe.2.1","value":{"key":"run-2de95d2a33fe.2.1","run_id":"run-2de95d2a33fe","step_id":"run-2de95d2a33fe.2","status":"completed","text":"pay"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000024"}}
{"type":"model_message","key":"run-2de95d2a33fe.2","value":{"key":"run-2de95d2a33fe.2","run_id":"run-2de95d2a33fe","at":18,"message":{"role":"assistant","content":[{"type":"reasoning","text":"Let me see.","original":{"provider":"script","block":{"signature":"abc"}}},{"type":"text","text":"pay"},{"type":"tool_call","id":"pay","name":"pay","arguments":"{\"cents\":5}"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000025"}}
{"type":"tool_call","key":"run-2de95d2a33fe.2.call0","value":{"key":"run-2de95d2a33fe.2.call0","run_id":"run-2de95d2a33fe","tool_call_id":"pay","tool_name":"pay","args":{"cents":5},"status":"args_complete"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000026"}}
{"type":"step","key":"run-2de95d2a33fe.2","value":{"key":"run-2de95d2a33fe.2","run_id":"run-2de95d2a33fe","step_number":2,"model_provider":"script","model_id":"script","status":"completed","finish_reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2,"cacheReadTokens":0,"cacheWriteTokens":0},"estimated_tokens":108,"duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000027"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 27, 29, '{"type":"tool_call","key":"run-2de95d2a33fe.2.call0","value":{"key":"run-2de95d2a33fe.2.call0","run_id":"run-2de95d2a33fe","tool_call_id":"pay","tool_name":"pay","args":{"cents":5},"status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000028"}}
{"type":"request","key":"req-7-28","value":{"key":"req-7-28","kind":"approval","payload":{"toolName":"pay","args":{"cents":5}},"status":"open"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000029"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (7, 29, 30, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000030"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (8, 4, 5, '{"type":"message_received","key":"queued","value":{"key":"queued","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (9, 4, 5, '{"type":"entity_stopped","key":"stopped","value":{"key":"stopped","timestamp":"2027-01-01T00:00:00.000Z","reason":"killed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000005"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (11, 0, 1, '{"type":"appends","key":"0000000000000001_0000000000000011","value":{"json":["{\"title\":\"nul \\u0000, half \\ud83d, quote '' \\\", slash \\\\, line  \\r\\n, $schema ?, 😀\"}"]},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"11_000000000001"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (12, 0, 1, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"watcher","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000001"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (13, 0, 1, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"13_000000000001"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (12, 1, 6, '{"type":"manifest","key":"schedule:daily","value":{"kind":"schedule","id":"daily","timing":{"cron":"0 9 * * *","timezone":"Europe/Berlin"},"payload":"tick","next_at":"2027-01-01T08:00:00.000Z","key":"schedule:daily"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000002"}}
{"type":"manifest","key":"change:/counter/a","value":{"kind":"source","source":"/counter/a","wake":{"on":"change","collections":["rows"]},"key":"change:/counter/a"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000003"}}
{"type":"manifest","key":"change:shared:board","value":{"kind":"source","source":"shared:board","wake":{"on":"change"},"key":"change:shared:board"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000004"}}
{"type":"manifest","key":"change:stream:news","value":{"kind":"source","source":"stream:news","wake":{"on":"change"},"key":"change:stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000005"}}
{"type":"outcome","key":"01a2ce8b-d400-7ee0-86d1-c7ffb4a0b6ae","value":{"key":"01a2ce8b-d400-7ee0-86d1-c7ffb4a0b6ae","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000006"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (13, 1, 2, '{"type":"outcome","key":"01a2ce8b-d400-7b8c-95ce-d3a25ed4d2f0","value":{"key":"01a2ce8b-d400-7b8c-95ce-d3a25ed4d2f0","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"13_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (15, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000001"}}
{"type":"message_received","key":"01a2ce8b-d400-7d1f-a497-ab330e006354","value":{"key":"01a2ce8b-d400-7d1f-a497-ab330e006354","from":"user","sentBy":"operator","payload":"hello","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000002"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (12, 6, 9, '{"type":"wake","key":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e","value":{"key":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e","timestamp":"2027-01-01T00:00:00.000Z","timeout":false,"changes":[],"source":"stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000007"}}
{"type":"state:rows","key":"stream:news","value":{"key":"stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000008"}}
{"type":"outcome","key":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e","value":{"key":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000009"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (15, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"hello"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000003"}}
{"type":"outcome","key":"01a2ce8b-d400-7d1f-a497-ab330e006354","value":{"key":"01a2ce8b-d400-7d1f-a497-ab330e006354","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000004"}}');
INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (16, 0, 1, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"16_000000000001"}}');
INSERT INTO triggers (stream, key, value, workspace) VALUES (1, 'message:later', '{"kind":"message","message":{"id":"later","from":"user","sentBy":"operator","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"bytes":60,"dueAt":1798765200000}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (4, '/wait:runs#0', '{"kind":"wait","for":"runs","target":"/asker/child"}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (3, '/wait:delay#0', '{"kind":"wait","for":"time","dueAt":1798768800000}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (6, '/wait:request:input#0', '{"kind":"wait","for":"request","target":"req-6-3"}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (7, '/step:run#0/wait:approval:pay#0', '{"kind":"wait","for":"request","target":"req-7-28"}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (12, 'schedule:daily', '{"kind":"schedule","schedule":{"id":"daily","timing":{"cron":"0 9 * * *","timezone":"Europe/Berlin"},"payload":"tick"},"dueAt":1798790400000}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (12, 'change:/counter/a', '{"kind":"subscription","topic":"[\"default\",\"/counter/a\"]","source":"/counter/a","condition":{"on":"change","collections":["rows"]},"wakes":[]}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (12, 'change:shared:board', '{"kind":"subscription","topic":"[\"default\",\"shared:board\"]","source":"shared:board","condition":{"on":"change"},"wakes":[]}', 'default');
INSERT INTO triggers (stream, key, value, workspace) VALUES (12, 'change:stream:news', '{"kind":"subscription","topic":"[\"default\",\"stream:news\"]","source":"stream:news","condition":{"on":"change"},"wakes":[1]}', 'default');
INSERT INTO requests (place, stream, key, value, workspace, status, lineage, revision, born, subject) VALUES (1, 6, 'req-6-3', '{"id":"req-6-3","entityUrl":"/asker/child","kind":"input","payload":{"question":"Which?"},"status":"open","createdAt":"2027-01-01T00:00:00.000Z","workspace":"default","lineage":["/asker/child","/parent/a"],"waitKey":"/wait:request:input#0"}', 'default', 'open', '
/asker/child
/parent/a
', 14, 14, null);
INSERT INTO requests (place, stream, key, value, workspace, status, lineage, revision, born, subject) VALUES (2, 7, 'req-7-28', '{"id":"req-7-28","entityUrl":"/agent/a","kind":"approval","payload":{"toolName":"pay","args":{"cents":5}},"status":"open","createdAt":"2027-01-01T00:00:00.000Z","workspace":"default","lineage":["/agent/a"],"waitKey":"/step:run#0/wait:approval:pay#0","argsSchema":{"type":"object"}}', 'default', 'open', '
/agent/a
', 31, 31, null);
INSERT INTO removals (number, list, place, revision, born, workspace, key, path, type, parent, lineage, subject) VALUES (1, 'entities', -10, 36, 13, 'default', '/counter/purged', '/counter/purged', 'counter', null, null, null);
INSERT INTO mailbox (stream, key, value) VALUES (3, '0', '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":2,"failures":0,"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["charge",1798761600000,0]],"count":1},"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO mailbox (stream, key, value) VALUES (4, '0', '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":1,"failures":0,"begunAt":2,"startedAt":1798761600000,"hasWaits":true,"start":2,"firstWake":true}');
INSERT INTO mailbox (stream, key, value) VALUES (6, '0', '{"id":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","cause":{"type":"message_received","from":"/parent/a","messageType":"message","payload":"go"},"causeOffset":1,"bytes":4,"checkpoints":2,"failures":0,"waiters":[{"stream":4,"wakeId":"first","key":"/wait:runs#0"}],"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["draft",1798761600000,0]],"count":1},"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO mailbox (stream, key, value) VALUES (7, '0', '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":9,"failures":0,"begunAt":2,"startedAt":1798761600000,"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO mailbox (stream, key, value) VALUES (8, '1', '{"id":"queued","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":4,"bytes":60,"checkpoints":0,"failures":0}');
INSERT INTO outcomes (stream, key, value) VALUES (1, '01a2ce8b-d400-7f2c-ae7e-326c381bb716', '{"id":"01a2ce8b-d400-7f2c-ae7e-326c381bb716","status":"completed","ended":{"offset":4,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (1, 'one', '{"id":"one","status":"completed","result":1,"ended":{"offset":6,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (1, 'two', '{"id":"two","status":"completed","result":2,"ended":{"offset":9,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (1, 'three', '{"id":"three","status":"completed","result":3,"ended":{"offset":12,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (1, 'four', '{"id":"four","status":"completed","result":4,"ended":{"offset":15,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (1, 'later', '{"id":"later","status":"queued"}');
INSERT INTO outcomes (stream, key, value) VALUES (3, 'first', '{"id":"first","status":"waiting","number":0}');
INSERT INTO outcomes (stream, key, value) VALUES (4, 'first', '{"id":"first","status":"waiting","number":0}');
INSERT INTO outcomes (stream, key, value) VALUES (5, 'first', '{"id":"first","status":"failed","error":{"code":"HANDLER_FAILED","message":"It is broken."},"ended":{"offset":5,"version":1},"failed":{"wake":{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":1,"failures":0,"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["reserve",1798761600000,0]],"count":1},"start":2,"firstWake":true},"journal":[{"offset":3,"entries":[{"key":"/step:reserve#0","result":{"value":"reserve at /faulty/a"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7"}]},"steps":{"kept":[["reserve",1798761600000,0]],"count":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (6, '01a2ce8b-d400-7653-bba6-2cc49ef3c2b8', '{"id":"01a2ce8b-d400-7653-bba6-2cc49ef3c2b8","status":"waiting","number":0}');
INSERT INTO outcomes (stream, key, value) VALUES (7, 'first', '{"id":"first","status":"waiting","number":0}');
INSERT INTO outcomes (stream, key, value) VALUES (8, 'first', '{"id":"first","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (9, 'first', '{"id":"first","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (8, 'queued', '{"id":"queued","status":"queued","number":1}');
INSERT INTO outcomes (stream, key, value) VALUES (12, '01a2ce8b-d400-7ee0-86d1-c7ffb4a0b6ae', '{"id":"01a2ce8b-d400-7ee0-86d1-c7ffb4a0b6ae","status":"completed","ended":{"offset":6,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (13, '01a2ce8b-d400-7b8c-95ce-d3a25ed4d2f0', '{"id":"01a2ce8b-d400-7b8c-95ce-d3a25ed4d2f0","status":"completed","ended":{"offset":2,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (12, '01a2ce8b-d400-7ee1-b40e-427ccdc2b65e', '{"id":"01a2ce8b-d400-7ee1-b40e-427ccdc2b65e","status":"completed","ended":{"offset":9,"version":1}}');
INSERT INTO outcomes (stream, key, value) VALUES (15, '01a2ce8b-d400-7d1f-a497-ab330e006354', '{"id":"01a2ce8b-d400-7d1f-a497-ab330e006354","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
INSERT INTO journal (stream, key, value) VALUES (3, '0', '{"offset":3,"entries":[{"key":"/step:charge#0","result":{"value":"charge at /sleeper/a"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7","pace":8}');
INSERT INTO journal (stream, key, value) VALUES (4, '0', '{"offset":4,"entries":[{"key":"/wait:runs#0","asked":{"to":"/asker/child"}}],"effects":{"":{"count":1,"marks":[["spawn /asker/child","","wait:runs#0"]]}},"notes":{"/spawn:asker#0":{"url":"/asker/child","isNew":true,"messageType":"message"}},"at":1798761600000,"build":"v3rtbklid7","pace":8}');
INSERT INTO journal (stream, key, value) VALUES (3, '1', '{"offset":4,"entries":[{"key":"/wait:delay#0","asked":{"milliseconds":"7200000"}}],"effects":{"":{"count":1,"marks":[["write \"charged\" in rows","y8adwgpmz9","wait:delay#0"]]}},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO journal (stream, key, value) VALUES (6, '0', '{"offset":3,"entries":[{"key":"/step:draft#0","result":{"value":"draft at /asker/child"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7","pace":2}');
INSERT INTO journal (stream, key, value) VALUES (7, '0', '{"offset":6,"entries":[{"key":"/step:run#0/step:model#0"}],"effects":{"/step:run#0":{"count":2,"marks":[["change run run-2de95d2a33fe","","step:model#0"],["change model_message input-first","","step:model#0"]]},"":{"count":1,"marks":[["write \"rule\" in context_inserted","i90j54z8zj.t1c6ru3mqc","step:run#0"]]}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7","pace":83}');
INSERT INTO journal (stream, key, value) VALUES (6, '1', '{"offset":4,"entries":[{"key":"/wait:request:input#0","asked":{"payload.question":"\"Which?\""}}],"effects":{"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO journal (stream, key, value) VALUES (7, '1', '{"offset":15,"entries":[{"key":"/step:run#0/step:model#0","result":{"value":{"value":{"reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2},"text":"look","calls":[{"type":"tool_call","id":"look","name":"look","arguments":"{\"cents\":5}","key":"run-2de95d2a33fe.1.call0"}],"discarded":false},"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7","pace":505}');
INSERT INTO journal (stream, key, value) VALUES (7, '2', '{"offset":15,"entries":[{"key":"/step:run#0/step:gate:look#0","result":{"value":{"action":"allow","outside":false}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO journal (stream, key, value) VALUES (7, '3', '{"offset":16,"entries":[{"key":"/step:run#0/step:tool:look:look#0"}],"effects":{"/step:run#0":{"count":1,"marks":[["change tool_call run-2de95d2a33fe.1.call0","","step:tool:look:look#0"]]},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7","pace":9}');
INSERT INTO journal (stream, key, value) VALUES (7, '4', '{"offset":18,"entries":[{"key":"/step:run#0/step:tool:look:look#0","result":{"value":{"result":"{\"name\":\"look\",\"args\":{\"cents\":5}}","isError":false,"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7","pace":2}');
INSERT INTO journal (stream, key, value) VALUES (7, '5', '{"offset":18,"entries":[{"key":"/step:run#0/step:model#1"}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO journal (stream, key, value) VALUES (7, '6', '{"offset":27,"entries":[{"key":"/step:run#0/step:model#1","result":{"value":{"value":{"reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2},"text":"pay","calls":[{"type":"tool_call","id":"pay","name":"pay","arguments":"{\"cents\":5}","key":"run-2de95d2a33fe.2.call0"}],"discarded":false},"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"v3rtbklid7","pace":2}');
INSERT INTO journal (stream, key, value) VALUES (7, '7', '{"offset":27,"entries":[{"key":"/step:run#0/step:gate:pay#0","result":{"value":{"action":"ask","outside":false}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO journal (stream, key, value) VALUES (7, '8', '{"offset":29,"entries":[{"key":"/step:run#0/wait:approval:pay#0"}],"effects":{"/step:run#0":{"count":1,"marks":[["change tool_call run-2de95d2a33fe.2.call0","","wait:approval:pay#0"]]},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"v3rtbklid7"}');
INSERT INTO origins (stream, key, value) VALUES (1, '', '{"args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (3, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (4, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (5, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (6, '', '{"args":{"depth":1},"secrets":{"key":"hush"}}');
INSERT INTO origins (stream, key, value) VALUES (7, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (8, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (9, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (12, '', '{"args":{},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (13, '', '{"args":{},"claims":{"plan":"free"},"secrets":{}}');
INSERT INTO origins (stream, key, value) VALUES (15, '', '{"args":{},"secrets":{}}');
INSERT INTO snapshots (stream, key, value) VALUES (1, '', '{"offset":12,"collections":[["entity_created",[["created",{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}}]]],["tags",[["team",{"key":"team","value":"red"}]]],["message_received",[["one",{"key":"one","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}],["two",{"key":"two","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}],["three",{"key":"three","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}]]],["outcome",[["01a2ce8b-d400-7f2c-ae7e-326c381bb716",{"key":"01a2ce8b-d400-7f2c-ae7e-326c381bb716","status":"completed"}],["one",{"key":"one","status":"completed","result":1}],["two",{"key":"two","status":"completed","result":2}],["three",{"key":"three","status":"completed","result":3}]]],["state:rows",[["n",{"key":"n","value":3,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}]]]],"parts":[]}');
INSERT INTO entries (stream, key, value) VALUES (14, 'wl_8a970de8b6078ac5', '{"info":{"id":"wl_8a970de8b6078ac5","workspace":"acme","scopes":["admin"],"createdAt":"2027-01-01T00:00:00.000Z"},"hash":"fd1e8e2958167b0a95fef457bce62a222a3ef10ac1bf29a8f4ae852777870362"}');
INSERT INTO failures (stream, key, value, failed_at, workspace) VALUES (5, 'first', '{"at":1798761600000,"stack":"Error: It is broken.","summary":{"error":{"code":"HANDLER_FAILED","message":"It is broken."},"cause":{"type":"message_received","text":"nul \u0000, half �, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"retries":0,"start":2,"end":5}}', 1798761600000, 'default');
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence (name, seq) VALUES ('streams', 16);
INSERT INTO sqlite_sequence (name, seq) VALUES ('requests', 2);
