CREATE SCHEMA wakelog_fixture;

  CREATE TABLE wakelog_fixture.wakelog (
    version integer NOT NULL,
    identity text NOT NULL,
    earliest bigint NOT NULL
  );
  INSERT INTO wakelog_fixture.wakelog VALUES (0, gen_random_uuid(), 0);

  CREATE TABLE wakelog_fixture.nodes (
    id text PRIMARY KEY,
    expires_at timestamptz NOT NULL
  );

  CREATE SEQUENCE wakelog_fixture.stream_ids;
  CREATE TABLE wakelog_fixture.streams (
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
  CREATE INDEX ON wakelog_fixture.streams (workspace, last_active_at, id) WHERE type IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.streams (workspace, revision, id) WHERE type IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.streams (workspace, type) WHERE type IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.streams (workspace, parent) WHERE parent IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.streams (id) WHERE status = 'running';
  CREATE INDEX ON wakelog_fixture.streams (owner) WHERE owner IS NOT NULL;

  CREATE TABLE wakelog_fixture.tags (
    stream bigint,
    tag text COLLATE "C",
    PRIMARY KEY (stream, tag)
  );
  CREATE INDEX ON wakelog_fixture.tags (tag);

  CREATE TABLE wakelog_fixture.chunks (
    stream bigint,
    from_offset bigint NOT NULL,
    to_offset bigint,
    lines text NOT NULL,
    PRIMARY KEY (stream, to_offset)
  );

  CREATE TABLE wakelog_fixture.rows (
    stream bigint,
    name text COLLATE "C",
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    PRIMARY KEY (stream, name, key)
  );

  CREATE TABLE wakelog_fixture.triggers (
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
  CREATE INDEX ON wakelog_fixture.triggers (due_at, place) WHERE due_at IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.triggers (topic) WHERE topic IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.triggers (due_at) WHERE kind = 'schedule';

  CREATE TABLE wakelog_fixture.requests (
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
  CREATE INDEX ON wakelog_fixture.requests (workspace, status, place);
  CREATE INDEX ON wakelog_fixture.requests (workspace, revision, place);

  CREATE TABLE wakelog_fixture.removals (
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

  
  CREATE FUNCTION wakelog_fixture.bucket(workspace text, path text) RETURNS integer
  LANGUAGE sql IMMUTABLE RETURN hashtext(workspace || ' ' || path) & 1023;

  -- These two give the record, or NULL if there is none, or 'busy'. They never wait.
  CREATE FUNCTION wakelog_fixture.take(wanted bigint) RETURNS text LANGUAGE plpgsql AS $$
  DECLARE taken text;
  BEGIN
    SELECT record INTO taken FROM wakelog_fixture.streams WHERE id = wanted FOR UPDATE SKIP LOCKED;
    IF taken IS NULL AND EXISTS (SELECT FROM wakelog_fixture.streams WHERE id = wanted) THEN
      RETURN 'busy';
    END IF;
    RETURN taken;
  END $$;

  CREATE FUNCTION wakelog_fixture.take_at(in_workspace text, at_path text) RETURNS text
  LANGUAGE plpgsql AS $$
  DECLARE wanted bigint;
  BEGIN
    SELECT id INTO wanted FROM wakelog_fixture.streams WHERE workspace = in_workspace AND path = at_path;
    IF wanted IS NULL THEN
      IF NOT pg_try_advisory_xact_lock(hashtext('wakelog_fixture'), wakelog_fixture.bucket(in_workspace, at_path)) THEN
        RETURN 'busy';
      END IF;
      SELECT id INTO wanted FROM wakelog_fixture.streams WHERE workspace = in_workspace AND path = at_path;
      IF wanted IS NULL THEN RETURN NULL; END IF;
    END IF;
    RETURN coalesce(wakelog_fixture.take(wanted), 'busy');
  END $$;

  -- The only place that waits for a lock. It holds none before, and takes them in one order, so
  -- there is no deadlock. It soon gives up, so that a frozen node holds up only what it has locked.
  CREATE FUNCTION wakelog_fixture.wait_for(ids bigint[], workspaces text[], paths text[]) RETURNS void
  LANGUAGE plpgsql SET lock_timeout = '100ms' AS $$
  BEGIN
    PERFORM FROM wakelog_fixture.streams WHERE id = ANY (ids || ARRAY(
      SELECT id FROM unnest(workspaces, paths) AS wanted (workspace, path)
      JOIN wakelog_fixture.streams USING (workspace, path)
    )) ORDER BY id FOR UPDATE;

    PERFORM pg_advisory_xact_lock(hashtext('wakelog_fixture'), bucket) FROM (
      SELECT DISTINCT wakelog_fixture.bucket(workspace, path) AS bucket
      FROM unnest(workspaces, paths) AS wanted (workspace, path)
      LEFT JOIN wakelog_fixture.streams USING (workspace, path) WHERE id IS NULL ORDER BY 1
    ) AS buckets;
  EXCEPTION WHEN lock_not_available THEN NULL;
  END $$;
  
  CREATE FUNCTION wakelog_fixture.write(
    erased bigint[], new_streams json, new_tags json, new_chunks json,
    new_rows json, new_triggers json, new_requests json
  ) RETURNS void LANGUAGE plpgsql AS $$
  -- An older transaction may write after a newer one has committed. No reader has passed the newer
  -- one yet, so the older takes its revision, and what it writes is read in the right order.
  DECLARE this bigint := greatest(
    pg_current_xact_id()::text::bigint, (SELECT max(revision) FROM wakelog_fixture.removals));
  BEGIN
    -- Erasing comes first, since a new stream may take the path.
    IF erased IS NOT NULL THEN
      WITH gone AS (DELETE FROM wakelog_fixture.streams WHERE id = ANY (erased) RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, path, type, parent)
      SELECT 'entities', -id, this, born, workspace, coalesce(long_path, path), path, type, parent
      FROM gone WHERE type IS NOT NULL;

      WITH gone AS (DELETE FROM wakelog_fixture.requests WHERE stream = ANY (erased) RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, lineage)
      SELECT 'requests', -place, this, born, workspace, key, lineage FROM gone;

      DELETE FROM wakelog_fixture.tags WHERE stream = ANY (erased);
      DELETE FROM wakelog_fixture.chunks WHERE stream = ANY (erased);
      DELETE FROM wakelog_fixture.triggers WHERE stream = ANY (erased);
      DELETE FROM wakelog_fixture.rows WHERE stream = ANY (erased);
    END IF;

    IF new_streams IS NOT NULL THEN
      INSERT INTO wakelog_fixture.streams AS old (id, workspace, path, long_path, type, parent, status,
        owner, pending, last_active_at, revision, born, regrouped, record)
      SELECT id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at,
        this, this, CASE WHEN retagged AND NOT is_new THEN this ELSE 0 END, record
      FROM json_to_recordset(new_streams) AS given (id bigint, workspace text, path text,
        long_path text, type text, parent text, status text, owner text, pending integer,
        last_active_at bigint, retagged boolean, is_new boolean, record text)
      ON CONFLICT (id) DO UPDATE SET status = excluded.status, owner = excluded.owner,
        pending = excluded.pending, last_active_at = excluded.last_active_at,
        record = excluded.record, revision = greatest(this, old.revision),
        regrouped = CASE WHEN excluded.regrouped > 0 OR excluded.status <> old.status
          THEN greatest(this, old.revision) ELSE old.regrouped END;
    END IF;

    IF new_tags IS NOT NULL THEN
      DELETE FROM wakelog_fixture.tags WHERE stream = ANY (ARRAY(
        SELECT stream FROM json_to_recordset(new_tags) AS given (stream bigint)));
      INSERT INTO wakelog_fixture.tags (stream, tag)
      SELECT DISTINCT stream, unnest(tags)
      FROM json_to_recordset(new_tags) AS given (stream bigint, tags text[]);
    END IF;

    IF new_chunks IS NOT NULL THEN
      PERFORM wakelog_fixture.trim_chunks(stream, "to")
      FROM json_to_recordset(new_chunks) AS given (stream bigint, "from" bigint, "to" bigint)
      WHERE "from" < 0;
      INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines)
      SELECT * FROM json_to_recordset(new_chunks)
        AS given (stream bigint, "from" bigint, "to" bigint, lines text);
    END IF;

    IF new_rows IS NOT NULL THEN
      PERFORM wakelog_fixture.delete_row(name, stream, key)
      FROM json_to_recordset(new_rows) AS given (name text, stream bigint, key text, value text)
      WHERE value IS NULL;
      INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value)
      SELECT * FROM json_to_recordset(new_rows)
        AS given (stream bigint, name text, key text, long_key text, value text)
      WHERE value IS NOT NULL
      ON CONFLICT (stream, name, key) DO UPDATE SET value = excluded.value;
    END IF;

    IF new_triggers IS NOT NULL THEN
      INSERT INTO wakelog_fixture.triggers (stream, key, long_key, value, due_at, topic, kind)
      SELECT * FROM json_to_recordset(new_triggers) AS given (stream bigint, key text,
        long_key text, value text, due_at double precision, topic text, kind text)
      ON CONFLICT (stream, key) DO UPDATE SET value = excluded.value, due_at = excluded.due_at,
        topic = excluded.topic, kind = excluded.kind;
    END IF;

    IF new_requests IS NOT NULL THEN
      INSERT INTO wakelog_fixture.requests AS old
        (stream, key, long_key, value, workspace, status, lineage, revision, born)
      SELECT *, this, this FROM json_to_recordset(new_requests)
        AS given (stream bigint, key text, long_key text, value text, workspace text, status text,
          lineage text)
      ON CONFLICT (stream, key) DO UPDATE SET value = excluded.value, status = excluded.status,
        revision = greatest(this, old.revision);
    END IF;
  END $$;

  -- Each is called for one key, so that its plan is an index lookup however small the table was.
  CREATE FUNCTION wakelog_fixture.trim_chunks(of_stream bigint, up_to bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  BEGIN
    DELETE FROM wakelog_fixture.chunks WHERE stream = of_stream AND to_offset <= up_to;
  END $$;

  CREATE FUNCTION wakelog_fixture.delete_row(of_table text, of_stream bigint, at_key text) RETURNS void
  LANGUAGE plpgsql AS $$
  BEGIN
    IF of_table = 'triggers' THEN
      DELETE FROM wakelog_fixture.triggers WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'requests' THEN
      WITH gone AS (DELETE FROM wakelog_fixture.requests WHERE stream = of_stream AND key = at_key RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, lineage)
      SELECT 'requests', -place, pg_current_xact_id()::text::bigint, born, workspace, key, lineage
      FROM gone;
    ELSE
      DELETE FROM wakelog_fixture.rows WHERE stream = of_stream AND name = of_table AND key = at_key;
    END IF;
  END $$;
  

  CREATE TABLE wakelog_fixture.erasures (stream bigint PRIMARY KEY);
  CREATE INDEX ON wakelog_fixture.triggers (stream) WHERE kind = 'wait';
  DROP INDEX IF EXISTS wakelog_fixture.streams_workspace_parent_idx;
  CREATE INDEX ON wakelog_fixture.streams (workspace, parent, id) WHERE parent IS NOT NULL;

  ALTER TABLE wakelog_fixture.triggers ADD COLUMN workspace text COLLATE "C";
  UPDATE wakelog_fixture.triggers SET workspace = streams.workspace FROM wakelog_fixture.streams WHERE id = stream;
  CREATE INDEX ON wakelog_fixture.triggers (workspace, due_at, place) WHERE due_at IS NOT NULL;
  CREATE FUNCTION wakelog_fixture.add_workspace() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    NEW.workspace := (SELECT workspace FROM wakelog_fixture.streams WHERE id = NEW.stream);
    RETURN NEW;
  END $$;
  CREATE TRIGGER add_workspace BEFORE INSERT ON wakelog_fixture.triggers
  FOR EACH ROW EXECUTE FUNCTION wakelog_fixture.add_workspace();

  ALTER TABLE wakelog_fixture.streams ADD COLUMN subject text COLLATE "C";
  ALTER TABLE wakelog_fixture.requests ADD COLUMN subject text COLLATE "C";
  ALTER TABLE wakelog_fixture.removals ADD COLUMN subject text COLLATE "C";
  CREATE INDEX ON wakelog_fixture.streams (workspace, subject, type) WHERE subject IS NOT NULL;
  CREATE INDEX ON wakelog_fixture.requests (workspace, subject, status) WHERE subject IS NOT NULL;

  CREATE TABLE wakelog_fixture.failures (
    place bigint GENERATED ALWAYS AS IDENTITY,
    stream bigint,
    key text COLLATE "C",
    long_key text,
    value text NOT NULL,
    failed_at double precision NOT NULL,
    workspace text COLLATE "C",
    PRIMARY KEY (stream, key)
  );
  CREATE INDEX ON wakelog_fixture.failures (workspace, failed_at, place);
  INSERT INTO wakelog_fixture.failures (stream, key, long_key, value, failed_at, workspace)
  SELECT stream, key, long_key, '{}', 0, workspace FROM wakelog_fixture.rows JOIN wakelog_fixture.streams ON id = stream
  WHERE name = 'outcomes' AND value LIKE '%"failed":{"wake":%';

  -- The default compression is several times slower. A server may have been built without this one.
  DO $$ BEGIN
    ALTER TABLE wakelog_fixture.chunks ALTER lines SET COMPRESSION lz4;
    ALTER TABLE wakelog_fixture.rows ALTER value SET COMPRESSION lz4;
    ALTER TABLE wakelog_fixture.triggers ALTER value SET COMPRESSION lz4;
  EXCEPTION WHEN feature_not_supported THEN NULL;
  END $$;

  
  -- Deletes the streams' chunks and rows until the room is used up. Those with more are in erasures.
  -- The last chunk goes first, so that a read that is under way meets an end, and never a gap.
  CREATE FUNCTION wakelog_fixture.erase_contents(ids bigint[], room bigint, row_bytes bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  DECLARE erased bigint; item record;
  BEGIN
    FOREACH erased IN ARRAY ids LOOP
      FOR item IN SELECT name, key, octet_length(value) AS bytes FROM wakelog_fixture.rows
        WHERE stream = erased
        UNION ALL SELECT 'failures', key, octet_length(value) FROM wakelog_fixture.failures
        WHERE stream = erased LIMIT greatest(room / row_bytes + 1, 0)
      LOOP
        EXIT WHEN room <= 0;
        PERFORM wakelog_fixture.delete_row(item.name, erased, item.key);
        room := room - row_bytes - item.bytes;
      END LOOP;

      FOR item IN SELECT to_offset, octet_length(lines) AS bytes FROM wakelog_fixture.chunks
        WHERE stream = erased ORDER BY to_offset DESC LIMIT greatest(room / row_bytes + 1, 0)
      LOOP
        EXIT WHEN room <= 0;
        DELETE FROM wakelog_fixture.chunks WHERE stream = erased AND to_offset = item.to_offset;
        room := room - row_bytes - item.bytes;
      END LOOP;

      IF room > 0 THEN DELETE FROM wakelog_fixture.erasures WHERE stream = erased;
      ELSE INSERT INTO wakelog_fixture.erasures VALUES (erased) ON CONFLICT DO NOTHING;
      END IF;
    END LOOP;
  END $$;

  -- Its revision is chosen as in write.
  CREATE FUNCTION wakelog_fixture.erase(ids bigint[], room bigint, row_bytes bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  DECLARE erased bigint; this bigint := greatest(
    pg_current_xact_id()::text::bigint, (SELECT max(revision) FROM wakelog_fixture.removals));
  BEGIN
    FOREACH erased IN ARRAY ids LOOP
      WITH gone AS (DELETE FROM wakelog_fixture.streams WHERE id = erased RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, path, type, parent, subject)
      SELECT 'entities', -id, this, born, workspace, coalesce(long_path, path), path, type, parent, subject
      FROM gone WHERE type IS NOT NULL;

      WITH gone AS (DELETE FROM wakelog_fixture.requests WHERE stream = erased RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, lineage, subject)
      SELECT 'requests', -place, this, born, workspace, key, lineage, subject FROM gone;

      DELETE FROM wakelog_fixture.tags WHERE stream = erased;
      DELETE FROM wakelog_fixture.triggers WHERE stream = erased;
      DELETE FROM wakelog_fixture.rows WHERE stream = erased AND name = 'origins';
    END LOOP;
    PERFORM wakelog_fixture.erase_contents(ids, room, row_bytes);
  END $$;

  CREATE OR REPLACE FUNCTION wakelog_fixture.delete_row(of_table text, of_stream bigint, at_key text)
  RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    IF of_table = 'triggers' THEN
      DELETE FROM wakelog_fixture.triggers WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'failures' THEN
      DELETE FROM wakelog_fixture.failures WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'requests' THEN
      WITH gone AS (DELETE FROM wakelog_fixture.requests WHERE stream = of_stream AND key = at_key RETURNING *)
      INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, lineage, subject)
      SELECT 'requests', -place, pg_current_xact_id()::text::bigint, born, workspace, key, lineage, subject
      FROM gone;
    ELSE
      DELETE FROM wakelog_fixture.rows WHERE stream = of_stream AND name = of_table AND key = at_key;
    END IF;
  END $$;
  
DELETE FROM wakelog_fixture.chunks;
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000001"}}
{"type":"tags","key":"team","value":{"key":"team","value":"red"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 2, 4, '{"type":"message_received","key":"one","value":{"key":"one","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000003"}}
{"type":"outcome","key":"01a2ce8b-d400-70ae-a334-3caa4ac9e95f","value":{"key":"01a2ce8b-d400-70ae-a334-3caa4ac9e95f","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 4, 7, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000005"}}
{"type":"outcome","key":"one","value":{"key":"one","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000006"}}
{"type":"message_received","key":"two","value":{"key":"two","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000007"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 0, 1, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000001"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 7, 10, '{"type":"state:rows","key":"n","value":{"key":"n","value":2,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000008"}}
{"type":"outcome","key":"two","value":{"key":"two","status":"completed","result":2},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000009"}}
{"type":"message_received","key":"three","value":{"key":"three","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000010"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 1, 2, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":2},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 10, 13, '{"type":"state:rows","key":"n","value":{"key":"n","value":3,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000011"}}
{"type":"outcome","key":"three","value":{"key":"three","status":"completed","result":3},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000012"}}
{"type":"message_received","key":"four","value":{"key":"four","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000013"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 2, 3, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":3},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000003"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (1, 13, 15, '{"type":"state:rows","key":"n","value":{"key":"n","value":4,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000014"}}
{"type":"outcome","key":"four","value":{"key":"four","status":"completed","result":4},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"1_000000000015"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 3, 4, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":4},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (3, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"sleeper","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (4, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"parent","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (3, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000003"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (5, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"faulty","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (4, 2, 5, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000003"}}
{"type":"manifest","key":"child:/asker/child","value":{"kind":"child","entity_url":"/asker/child","entity_type":"asker","key":"child:/asker/child"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000004"}}
{"type":"child_status","key":"/asker/child","value":{"key":"/asker/child","entity_url":"/asker/child","entity_type":"asker","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (6, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"asker","timestamp":"2027-01-01T00:00:00.000Z","args":{"depth":1},"parent_url":"/parent/a"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000001"}}
{"type":"message_received","key":"01a2ce8b-d400-7ca4-9550-53a043d16670","value":{"key":"01a2ce8b-d400-7ca4-9550-53a043d16670","from":"/parent/a","payload":"go","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (3, 3, 4, '{"type":"state:rows","key":"charged","value":{"key":"charged"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"agent","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (5, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000003"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (8, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (6, 2, 3, '{"type":"outcome","key":"01a2ce8b-d400-7ca4-9550-53a043d16670","value":{"key":"01a2ce8b-d400-7ca4-9550-53a043d16670","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000003"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 2, 3, '{"type":"outcome","key":"first","value":{"key":"first","status":"running"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000003"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (4, 5, 6, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000006"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (3, 4, 5, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"3_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 3, 6, '{"type":"context_inserted","key":"rule","value":{"key":"rule","name":"rule","content":"Pay once.","attrs":{},"timestamp":"2027-01-01T00:00:00.000Z"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000004"}}
{"type":"run","key":"run-16a0ebcd0559","value":{"key":"run-16a0ebcd0559","wake_id":"first","run_number":0,"status":"started","inputs":["first"]},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000005"}}
{"type":"model_message","key":"input-first","value":{"key":"input-first","run_id":"run-16a0ebcd0559","at":2,"message":{"role":"user","content":[{"type":"text","text":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000006"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (9, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000001"}}
{"type":"message_received","key":"first","value":{"key":"first","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (8, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000003"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 4, 5, '{"type":"state:scores","key":"/counter/paused","value":{"key":"/counter/paused","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (5, 3, 5, '{"type":"error","key":"error-5-3","value":{"key":"error-5-3","error_code":"HANDLER_FAILED","message":"It is broken.","wake_id":"first"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000004"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"failed","error":{"code":"HANDLER_FAILED","message":"It is broken."}},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"5_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 6, 7, '{"type":"step","key":"run-16a0ebcd0559.1","value":{"key":"run-16a0ebcd0559.1","run_id":"run-16a0ebcd0559","step_number":1,"model_provider":"script","model_id":"script","status":"started"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000007"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (9, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000003"}}
{"type":"outcome","key":"first","value":{"key":"first","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 5, 6, '{"type":"state:scores","key":"/counter/stopped","value":{"key":"/counter/stopped","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000006"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (6, 3, 4, '{"type":"request","key":"req-6-3","value":{"key":"req-6-3","kind":"input","payload":{"question":"Which?"},"status":"open"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 7, 8, '{"type":"reasoning","key":"run-16a0ebcd0559.1.0","value":{"key":"run-16a0ebcd0559.1.0","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.1","status":"streaming","text":"Let me see."},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000008"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (2, 6, 7, '{"type":"state:scores","key":"/counter/purged","value":{"key":"/counter/purged","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"2_000000000007"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 8, 10, '{"type":"text","key":"run-16a0ebcd0559.1.1","value":{"key":"run-16a0ebcd0559.1.1","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.1","status":"streaming"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000009"}}
{"type":"text_delta","key":"run-16a0ebcd0559.1.1.0","value":{"key":"run-16a0ebcd0559.1.1.0","text_id":"run-16a0ebcd0559.1.1","run_id":"run-16a0ebcd0559","delta":"look"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000010"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (6, 4, 5, '{"type":"outcome","key":"01a2ce8b-d400-7ca4-9550-53a043d16670","value":{"key":"01a2ce8b-d400-7ca4-9550-53a043d16670","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"6_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (4, 6, 7, '{"type":"child_status","key":"/asker/child","value":{"key":"/asker/child","entity_url":"/asker/child","entity_type":"asker","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"4_000000000007"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 10, 15, '{"type":"reasoning","key":"run-16a0ebcd0559.1.0","value":{"key":"run-16a0ebcd0559.1.0","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.1","status":"completed","text":"Let me see."},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000011"}}
{"type":"text","key":"run-16a0ebcd0559.1.1","value":{"key":"run-16a0ebcd0559.1.1","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.1","status":"completed","text":"look"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000012"}}
{"type":"model_message","key":"run-16a0ebcd0559.1","value":{"key":"run-16a0ebcd0559.1","run_id":"run-16a0ebcd0559","at":6,"message":{"role":"assistant","content":[{"type":"reasoning","text":"Let me see.","original":{"provider":"script","block":{"signature":"abc"}}},{"type":"text","text":"look"},{"type":"tool_call","id":"look","name":"look","arguments":"{\"cents\":5}"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000013"}}
{"type":"tool_call","key":"run-16a0ebcd0559.1.call0","value":{"key":"run-16a0ebcd0559.1.call0","run_id":"run-16a0ebcd0559","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"args_complete"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000014"}}
{"type":"step","key":"run-16a0ebcd0559.1","value":{"key":"run-16a0ebcd0559.1","run_id":"run-16a0ebcd0559","step_number":1,"model_provider":"script","model_id":"script","status":"completed","finish_reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2,"cacheReadTokens":0,"cacheWriteTokens":0},"estimated_tokens":75,"duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000015"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 15, 16, '{"type":"tool_call","key":"run-16a0ebcd0559.1.call0","value":{"key":"run-16a0ebcd0559.1.call0","run_id":"run-16a0ebcd0559","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"executing"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000016"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 16, 18, '{"type":"tool_call","key":"run-16a0ebcd0559.1.call0","value":{"key":"run-16a0ebcd0559.1.call0","run_id":"run-16a0ebcd0559","tool_call_id":"look","tool_name":"look","args":{"cents":5},"status":"completed","result":"{\"name\":\"look\",\"args\":{\"cents\":5}}","duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000017"}}
{"type":"model_message","key":"run-16a0ebcd0559.1.call0","value":{"key":"run-16a0ebcd0559.1.call0","run_id":"run-16a0ebcd0559","at":16,"message":{"role":"tool","toolCallId":"look","content":[{"type":"text","text":"{\"name\":\"look\",\"args\":{\"cents\":5}}"}],"isError":false}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000018"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 18, 19, '{"type":"step","key":"run-16a0ebcd0559.2","value":{"key":"run-16a0ebcd0559.2","run_id":"run-16a0ebcd0559","step_number":2,"model_provider":"script","model_id":"script","status":"started"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000019"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 19, 20, '{"type":"reasoning","key":"run-16a0ebcd0559.2.0","value":{"key":"run-16a0ebcd0559.2.0","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.2","status":"streaming","text":"Let me see."},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000020"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 20, 22, '{"type":"text","key":"run-16a0ebcd0559.2.1","value":{"key":"run-16a0ebcd0559.2.1","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.2","status":"streaming"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000021"}}
{"type":"text_delta","key":"run-16a0ebcd0559.2.1.0","value":{"key":"run-16a0ebcd0559.2.1.0","text_id":"run-16a0ebcd0559.2.1","run_id":"run-16a0ebcd0559","delta":"pay"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000022"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 22, 27, '{"type":"reasoning","key":"run-16a0ebcd0559.2.0","value":{"key":"run-16a0ebcd0559.2.0","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.2","status":"completed","text":"Let me see."},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000023"}}
{"type":"text","key":"run-16a0ebcd0559.2.1","value":{"key":"run-16a0ebcd0559.2.1","run_id":"run-16a0ebcd0559","step_id":"run-16a0ebcd0559.2","status":"completed","text":"pay"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000024"}}
{"type":"model_message","key":"run-16a0ebcd0559.2","value":{"key":"run-16a0ebcd0559.2","run_id":"run-16a0ebcd0559","at":18,"message":{"role":"assistant","content":[{"type":"reasoning","text":"Let me see.","original":{"provider":"script","block":{"signature":"abc"}}},{"type":"text","text":"pay"},{"type":"tool_call","id":"pay","name":"pay","arguments":"{\"cents\":5}"}]}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000025"}}
{"type":"tool_call","key":"run-16a0ebcd0559.2.call0","value":{"key":"run-16a0ebcd0559.2.call0","run_id":"run-16a0ebcd0559","tool_call_id":"pay","tool_name":"pay","args":{"cents":5},"status":"args_complete"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000026"}}
{"type":"step","key":"run-16a0ebcd0559.2","value":{"key":"run-16a0ebcd0559.2","run_id":"run-16a0ebcd0559","step_number":2,"model_provider":"script","model_id":"script","status":"completed","finish_reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2,"cacheReadTokens":0,"cacheWriteTokens":0},"estimated_tokens":108,"duration_ms":0},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000027"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 27, 29, '{"type":"tool_call","key":"run-16a0ebcd0559.2.call0","value":{"key":"run-16a0ebcd0559.2.call0","run_id":"run-16a0ebcd0559","tool_call_id":"pay","tool_name":"pay","args":{"cents":5},"status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000028"}}
{"type":"request","key":"req-7-28","value":{"key":"req-7-28","kind":"approval","payload":{"toolName":"pay","args":{"cents":5}},"status":"open"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000029"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (7, 29, 30, '{"type":"outcome","key":"first","value":{"key":"first","status":"waiting"},"headers":{"operation":"update","timestamp":"2027-01-01T00:00:00.000Z","offset":"7_000000000030"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (8, 4, 5, '{"type":"message_received","key":"queued","value":{"key":"queued","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"8_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (9, 4, 5, '{"type":"entity_stopped","key":"stopped","value":{"key":"stopped","timestamp":"2027-01-01T00:00:00.000Z","reason":"killed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"9_000000000005"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (11, 0, 1, '{"type":"appends","key":"0000000000000001_0000000000000011","value":{"json":["{\"title\":\"nul \\u0000, half \\ud83d, quote '' \\\", slash \\\\, line  \\r\\n, $schema ?, 😀\"}"]},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"11_000000000001"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (12, 0, 1, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"watcher","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000001"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (13, 0, 1, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"13_000000000001"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (12, 1, 6, '{"type":"manifest","key":"schedule:daily","value":{"kind":"schedule","id":"daily","timing":{"cron":"0 9 * * *","timezone":"Europe/Berlin"},"payload":"tick","next_at":"2027-01-01T08:00:00.000Z","key":"schedule:daily"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000002"}}
{"type":"manifest","key":"change:/counter/a","value":{"kind":"source","source":"/counter/a","wake":{"on":"change","collections":["rows"]},"key":"change:/counter/a"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000003"}}
{"type":"manifest","key":"change:shared:board","value":{"kind":"source","source":"shared:board","wake":{"on":"change"},"key":"change:shared:board"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000004"}}
{"type":"manifest","key":"change:stream:news","value":{"kind":"source","source":"stream:news","wake":{"on":"change"},"key":"change:stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000005"}}
{"type":"outcome","key":"01a2ce8b-d400-75b7-9098-cf7d74b7f317","value":{"key":"01a2ce8b-d400-75b7-9098-cf7d74b7f317","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000006"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (13, 1, 2, '{"type":"outcome","key":"01a2ce8b-d400-7e57-bef7-859e6267086e","value":{"key":"01a2ce8b-d400-7e57-bef7-859e6267086e","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"13_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (15, 0, 2, '{"type":"entity_created","key":"created","value":{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{}},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000001"}}
{"type":"message_received","key":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b","value":{"key":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b","from":"user","sentBy":"operator","payload":"hello","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000002"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (12, 6, 9, '{"type":"wake","key":"01a2ce8b-d400-7a9f-b734-c21476b753f5","value":{"key":"01a2ce8b-d400-7a9f-b734-c21476b753f5","timestamp":"2027-01-01T00:00:00.000Z","timeout":false,"changes":[],"source":"stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000007"}}
{"type":"state:rows","key":"stream:news","value":{"key":"stream:news"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000008"}}
{"type":"outcome","key":"01a2ce8b-d400-7a9f-b734-c21476b753f5","value":{"key":"01a2ce8b-d400-7a9f-b734-c21476b753f5","status":"completed"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"12_000000000009"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (15, 2, 4, '{"type":"state:rows","key":"n","value":{"key":"n","value":1,"note":"hello"},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000003"}}
{"type":"outcome","key":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b","value":{"key":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b","status":"completed","result":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"15_000000000004"}}');
INSERT INTO wakelog_fixture.chunks (stream, from_offset, to_offset, lines) OVERRIDING SYSTEM VALUE VALUES (16, 0, 1, '{"type":"state:scores","key":"/counter/a","value":{"key":"/counter/a","value":1},"headers":{"operation":"insert","timestamp":"2027-01-01T00:00:00.000Z","offset":"16_000000000001"}}');
DELETE FROM wakelog_fixture.erasures;
DELETE FROM wakelog_fixture.failures;
INSERT INTO wakelog_fixture.failures (place, stream, key, long_key, value, failed_at, workspace) OVERRIDING SYSTEM VALUE VALUES (1, 5, 'first', null, '{"at":1798761600000,"stack":"Error: It is broken.","summary":{"error":{"code":"HANDLER_FAILED","message":"It is broken."},"cause":{"type":"message_received","text":"nul \u0000, half �, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"retries":0,"start":2,"end":5}}', 1798761600000, 'default');
DELETE FROM wakelog_fixture.nodes;
DELETE FROM wakelog_fixture.removals;
INSERT INTO wakelog_fixture.removals (list, place, revision, born, workspace, key, path, type, parent, lineage, subject) OVERRIDING SYSTEM VALUE VALUES ('entities', -10, 765, 739, 'default', '/counter/purged', '/counter/purged', 'counter', null, null, null);
DELETE FROM wakelog_fixture.requests;
INSERT INTO wakelog_fixture.requests (place, stream, key, long_key, value, workspace, status, lineage, revision, born, subject) OVERRIDING SYSTEM VALUE VALUES (1, 6, 'req-6-3', null, '{"id":"req-6-3","entityUrl":"/asker/child","kind":"input","payload":{"question":"Which?"},"status":"open","createdAt":"2027-01-01T00:00:00.000Z","workspace":"default","lineage":["/asker/child","/parent/a"],"waitKey":"/wait:request:input#0"}', 'default', 'open', '
/asker/child
/parent/a
', 740, 740, null);
INSERT INTO wakelog_fixture.requests (place, stream, key, long_key, value, workspace, status, lineage, revision, born, subject) OVERRIDING SYSTEM VALUE VALUES (2, 7, 'req-7-28', null, '{"id":"req-7-28","entityUrl":"/agent/a","kind":"approval","payload":{"toolName":"pay","args":{"cents":5}},"status":"open","createdAt":"2027-01-01T00:00:00.000Z","workspace":"default","lineage":["/agent/a"],"waitKey":"/step:run#0/wait:approval:pay#0","argsSchema":{"type":"object"}}', 'default', 'open', '
/agent/a
', 759, 759, null);
DELETE FROM wakelog_fixture.rows;
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'origins', '', null, '{"args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', '01a2ce8b-d400-70ae-a334-3caa4ac9e95f', null, '{"id":"01a2ce8b-d400-70ae-a334-3caa4ac9e95f","status":"completed","ended":{"offset":4,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', 'one', null, '{"id":"one","status":"completed","result":1,"ended":{"offset":6,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', 'two', null, '{"id":"two","status":"completed","result":2,"ended":{"offset":9,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', 'three', null, '{"id":"three","status":"completed","result":3,"ended":{"offset":12,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'snapshots', '', null, '{"offset":12,"collections":[["entity_created",[["created",{"key":"created","entity_type":"counter","timestamp":"2027-01-01T00:00:00.000Z","args":{"odd":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}}]]],["tags",[["team",{"key":"team","value":"red"}]]],["message_received",[["one",{"key":"one","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}],["two",{"key":"two","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}],["three",{"key":"three","from":"user","sentBy":"operator","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀","timestamp":"2027-01-01T00:00:00.000Z","message_type":"message"}]]],["outcome",[["01a2ce8b-d400-70ae-a334-3caa4ac9e95f",{"key":"01a2ce8b-d400-70ae-a334-3caa4ac9e95f","status":"completed"}],["one",{"key":"one","status":"completed","result":1}],["two",{"key":"two","status":"completed","result":2}],["three",{"key":"three","status":"completed","result":3}]]],["state:rows",[["n",{"key":"n","value":3,"note":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"}]]]],"parts":[]}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', 'four', null, '{"id":"four","status":"completed","result":4,"ended":{"offset":15,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (1, 'outcomes', 'later', null, '{"id":"later","status":"queued"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (3, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (4, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (3, 'mailbox', '0', null, '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":2,"failures":0,"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["charge",1798761600000,0]],"count":1},"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (6, 'outcomes', '01a2ce8b-d400-7ca4-9550-53a043d16670', null, '{"id":"01a2ce8b-d400-7ca4-9550-53a043d16670","status":"waiting","number":0}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (5, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (8, 'outcomes', 'first', null, '{"id":"first","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (3, 'journal', '0', null, '{"offset":3,"entries":[{"key":"/step:charge#0","result":{"value":"charge at /sleeper/a"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (4, 'mailbox', '0', null, '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":1,"failures":0,"begunAt":2,"startedAt":1798761600000,"hasWaits":true,"start":2,"firstWake":true}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (6, 'journal', '0', null, '{"offset":3,"entries":[{"key":"/step:draft#0","result":{"value":"draft at /asker/child"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (4, 'journal', '0', null, '{"offset":4,"entries":[{"key":"/wait:runs#0","asked":{"to":"/asker/child"}}],"effects":{"":{"count":1,"marks":[["spawn /asker/child","","wait:runs#0"]]}},"notes":{"/spawn:asker#0":{"url":"/asker/child","isNew":true,"messageType":"message"}},"at":1798761600000,"build":"a5gk8fhdw","pace":5}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (6, 'origins', '', null, '{"args":{"depth":1},"secrets":{"key":"hush"}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (3, 'journal', '1', null, '{"offset":4,"entries":[{"key":"/wait:delay#0","asked":{"milliseconds":"7200000"}}],"effects":{"":{"count":1,"marks":[["write \"charged\" in rows","y8adwgpmz9","wait:delay#0"]]}},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (5, 'outcomes', 'first', null, '{"id":"first","status":"failed","error":{"code":"HANDLER_FAILED","message":"It is broken."},"ended":{"offset":5,"version":1},"failed":{"wake":{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":1,"failures":0,"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["reserve",1798761600000,0]],"count":1},"start":2,"firstWake":true},"journal":[{"offset":3,"entries":[{"key":"/step:reserve#0","result":{"value":"reserve at /faulty/a"},"source":"8i0bxu3pbn"}],"effects":{"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw"}]},"steps":{"kept":[["reserve",1798761600000,0]],"count":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (6, 'mailbox', '0', null, '{"id":"01a2ce8b-d400-7ca4-9550-53a043d16670","cause":{"type":"message_received","from":"/parent/a","messageType":"message","payload":"go"},"causeOffset":1,"bytes":4,"checkpoints":2,"failures":0,"waiters":[{"stream":4,"wakeId":"first","key":"/wait:runs#0"}],"begunAt":2,"startedAt":1798761600000,"steps":{"kept":[["draft",1798761600000,0]],"count":1},"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (8, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'outcomes', 'first', null, '{"id":"first","status":"waiting","number":0}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'mailbox', '0', null, '{"id":"first","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":1,"bytes":60,"checkpoints":9,"failures":0,"begunAt":2,"startedAt":1798761600000,"start":2,"firstWake":true,"hasWaits":true}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (4, 'outcomes', 'first', null, '{"id":"first","status":"waiting","number":0}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (3, 'outcomes', 'first', null, '{"id":"first","status":"waiting","number":0}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '0', null, '{"offset":6,"entries":[{"key":"/step:run#0/step:model#0"}],"effects":{"/step:run#0":{"count":2,"marks":[["change run run-16a0ebcd0559","","step:model#0"],["change model_message input-first","","step:model#0"]]},"":{"count":1,"marks":[["write \"rule\" in context_inserted","i90j54z8zj.t1c6ru3mqc","step:run#0"]]}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw","pace":30}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (9, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (9, 'outcomes', 'first', null, '{"id":"first","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (6, 'journal', '1', null, '{"offset":4,"entries":[{"key":"/wait:request:input#0","asked":{"payload.question":"\"Which?\""}}],"effects":{"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (12, 'outcomes', '01a2ce8b-d400-7a9f-b734-c21476b753f5', null, '{"id":"01a2ce8b-d400-7a9f-b734-c21476b753f5","status":"completed","ended":{"offset":9,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '1', null, '{"offset":15,"entries":[{"key":"/step:run#0/step:model#0","result":{"value":{"value":{"reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2},"text":"look","calls":[{"type":"tool_call","id":"look","name":"look","arguments":"{\"cents\":5}","key":"run-16a0ebcd0559.1.call0"}],"discarded":false},"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw","pace":1}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '2', null, '{"offset":15,"entries":[{"key":"/step:run#0/step:gate:look#0","result":{"value":{"action":"allow","outside":false}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '3', null, '{"offset":16,"entries":[{"key":"/step:run#0/step:tool:look:look#0"}],"effects":{"/step:run#0":{"count":1,"marks":[["change tool_call run-16a0ebcd0559.1.call0","","step:tool:look:look#0"]]},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '4', null, '{"offset":18,"entries":[{"key":"/step:run#0/step:tool:look:look#0","result":{"value":{"result":"{\"name\":\"look\",\"args\":{\"cents\":5}}","isError":false,"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw","pace":1}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '5', null, '{"offset":18,"entries":[{"key":"/step:run#0/step:model#1"}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '6', null, '{"offset":27,"entries":[{"key":"/step:run#0/step:model#1","result":{"value":{"value":{"reason":"tool_calls","usage":{"inputTokens":10,"outputTokens":2},"text":"pay","calls":[{"type":"tool_call","id":"pay","name":"pay","arguments":"{\"cents\":5}","key":"run-16a0ebcd0559.2.call0"}],"discarded":false},"spentMs":0}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"at":1798761600000,"build":"a5gk8fhdw","pace":1}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '7', null, '{"offset":27,"entries":[{"key":"/step:run#0/step:gate:pay#0","result":{"value":{"action":"ask","outside":false}}}],"effects":{"/step:run#0":{"count":0},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (7, 'journal', '8', null, '{"offset":29,"entries":[{"key":"/step:run#0/wait:approval:pay#0"}],"effects":{"/step:run#0":{"count":1,"marks":[["change tool_call run-16a0ebcd0559.2.call0","","wait:approval:pay#0"]]},"":{"count":0}},"inputs":{"/step:run#0":"14k18w5tx9e"},"at":1798761600000,"build":"a5gk8fhdw"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (8, 'outcomes', 'queued', null, '{"id":"queued","status":"queued","number":1}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (8, 'mailbox', '1', null, '{"id":"queued","cause":{"type":"message_received","from":"user","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"causeOffset":4,"bytes":60,"checkpoints":0,"failures":0}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (12, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (13, 'origins', '', null, '{"args":{},"claims":{"plan":"free"},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (12, 'outcomes', '01a2ce8b-d400-75b7-9098-cf7d74b7f317', null, '{"id":"01a2ce8b-d400-75b7-9098-cf7d74b7f317","status":"completed","ended":{"offset":6,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (13, 'outcomes', '01a2ce8b-d400-7e57-bef7-859e6267086e', null, '{"id":"01a2ce8b-d400-7e57-bef7-859e6267086e","status":"completed","ended":{"offset":2,"version":1}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (14, 'entries', 'wl_0e94ffbeef1c5b2e', null, '{"info":{"id":"wl_0e94ffbeef1c5b2e","workspace":"acme","scopes":["admin"],"createdAt":"2027-01-01T00:00:00.000Z"},"hash":"83398a5560c13a5d0a2b1b9067203a8b88ddc11fd75cdb65bca25a5bb11d21b5"}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (15, 'origins', '', null, '{"args":{},"secrets":{}}');
INSERT INTO wakelog_fixture.rows (stream, name, key, long_key, value) OVERRIDING SYSTEM VALUE VALUES (15, 'outcomes', '01a2ce8b-d400-76c2-a56e-5e3a1ee2218b', null, '{"id":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b","status":"completed","result":1,"ended":{"offset":4,"version":1}}');
DELETE FROM wakelog_fixture.streams;
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (3, 'default', '/sleeper/a', null, 'sleeper', null, 'waiting', null, 1, 1798761600000, 738, 733, 737, '{"id":3,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/sleeper/a","kind":"entity","type":"sleeper","uid":"876c2370-92e0-41ec-aafd-44d0c679f298","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[],"commits":4,"committedAt":5,"worked":true,"parked":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (5, 'default', '/faulty/a', null, 'faulty', null, 'idle', null, 0, 1798761600000, 739, 735, 739, '{"id":5,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/faulty/a","kind":"entity","type":"faulty","uid":"2777e298-a671-476f-b420-bab4adcbad7b","status":"idle","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"commits":2,"committedAt":3,"worked":true,"lastEnded":"first","lastFailed":"first"}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (4, 'default', '/parent/a', null, 'parent', null, 'waiting', null, 1, 1798761600000, 741, 734, 737, '{"id":4,"head":7,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/parent/a","kind":"entity","type":"parent","uid":"33841b4b-6b07-43ea-8801-9214a0402683","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[],"hasChildren":true,"descendants":1,"worked":true,"commits":2,"committedAt":6,"parked":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (1, 'default', '/counter/a', null, 'counter', null, 'idle', null, 0, 1798761600000, 769, 727, 732, '{"id":1,"head":15,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/a","kind":"entity","type":"counter","uid":"86861e4c-9704-4465-a256-cd04028774e1","status":"idle","tags":{"team":"red"},"version":1,"depth":0,"first":5,"next":5,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"four","delayed":1,"delayedBytes":60,"watched":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (2, 'default', 'shared:board', null, null, null, null, null, null, 1798761600000, 769, 729, 0, '{"id":2,"head":7,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"shared:board","kind":"shared","watched":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (6, 'default', '/asker/child', null, 'asker', '/parent/a', 'waiting', null, 1, 1798761600000, 742, 736, 741, '{"id":6,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/asker/child","kind":"entity","type":"asker","uid":"251e88cc-4025-4fc7-9005-90006193d0d1","status":"waiting","tags":{},"version":1,"parent":"/parent/a","depth":1,"hasEndowment":true,"first":0,"next":1,"pending":1,"pendingBytes":4,"settled":0,"lastFromParent":0,"begun":true,"runRanges":[],"commits":4,"committedAt":5,"worked":true,"parked":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (7, 'default', '/agent/a', null, 'agent', null, 'waiting', null, 1, 1798761600000, 761, 736, 760, '{"id":7,"head":30,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/agent/a","kind":"entity","type":"agent","uid":"40d797e0-0ceb-4ec4-bb65-80eae2dd0598","status":"waiting","tags":{},"version":1,"depth":0,"first":0,"next":1,"pending":1,"pendingBytes":60,"settled":0,"begun":true,"runRanges":[{"from":4,"to":28,"pendingBytes":60}],"commits":19,"committedAt":30,"worked":true,"parked":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (8, 'default', '/counter/paused', null, 'counter', null, 'paused', null, 1, 1798761600000, 763, 737, 762, '{"id":8,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/paused","kind":"entity","type":"counter","uid":"28aa2fce-ab60-4176-bff6-75e86d318d00","status":"paused","tags":{},"version":1,"depth":0,"first":1,"next":2,"pending":1,"pendingBytes":60,"settled":0,"worked":true,"lastEnded":"first","paused":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (9, 'default', '/counter/stopped', null, 'counter', null, 'stopped', null, 0, 1798761600000, 764, 738, 764, '{"id":9,"head":5,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/stopped","kind":"entity","type":"counter","uid":"491c1f05-a55a-4fcc-89b8-cb2170047504","status":"stopped","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"first","stopped":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (11, 'default', 'stream:news', null, null, null, null, null, null, 1798761600000, 769, 766, 0, '{"id":11,"head":1,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"stream:news","contentType":"application/json","length":1,"inherited":[],"depth":0,"forks":0,"kind":"general","watched":true}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (13, 'default', '/counter/owned', null, 'counter', null, 'idle', null, 0, 1798761600000, 769, 768, 769, '{"id":13,"head":2,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/counter/owned","kind":"entity","type":"counter","subject":"user|1","uid":"90ba9948-f9ae-4dcb-80e4-f058ed865063","status":"idle","tags":{},"version":1,"depth":0,"hasEndowment":true,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-7e57-bef7-859e6267086e"}', 'user|1');
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (14, '', 'catalog:tokens', null, null, null, null, null, null, 1798761600000, 769, 769, 0, '{"id":14,"head":0,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"","path":"catalog:tokens","kind":"catalog"}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (12, 'default', '/watcher/a', null, 'watcher', null, 'idle', null, 0, 1798761600000, 770, 767, 770, '{"id":12,"head":9,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"default","path":"/watcher/a","kind":"entity","type":"watcher","uid":"85e8882c-9ede-4fb3-8bb9-9e08a3932d6d","status":"idle","tags":{},"version":1,"depth":0,"first":2,"next":2,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-7a9f-b734-c21476b753f5"}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (15, 'acme', '/counter/a', null, 'counter', null, 'idle', null, 0, 1798761600000, 772, 770, 772, '{"id":15,"head":4,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"acme","path":"/counter/a","kind":"entity","type":"counter","uid":"99128613-d262-46fc-aa2f-3f0308a56589","status":"idle","tags":{},"version":1,"depth":0,"first":1,"next":1,"pending":0,"pendingBytes":0,"settled":0,"worked":true,"lastEnded":"01a2ce8b-d400-76c2-a56e-5e3a1ee2218b"}', null);
INSERT INTO wakelog_fixture.streams (id, workspace, path, long_path, type, parent, status, owner, pending, last_active_at, revision, born, regrouped, record, subject) OVERRIDING SYSTEM VALUE VALUES (16, 'acme', 'shared:board', null, null, null, null, null, null, 1798761600000, 772, 772, 0, '{"id":16,"head":1,"createdAt":1798761600000,"lastActiveAt":1798761600000,"workspace":"acme","path":"shared:board","kind":"shared"}', null);
DELETE FROM wakelog_fixture.tags;
INSERT INTO wakelog_fixture.tags (stream, tag) OVERRIDING SYSTEM VALUE VALUES (1, 'team=red');
DELETE FROM wakelog_fixture.triggers;
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (1, 1, 'message:later', null, '{"kind":"message","message":{"id":"later","from":"user","sentBy":"operator","messageType":"message","payload":"nul \u0000, half \ud83d, quote '' \", slash \\, line  \r\n, $schema ?, 😀"},"bytes":60,"dueAt":1798765200000}', 1798765200000, null, 'message', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (2, 4, '/wait:runs#0', null, '{"kind":"wait","for":"runs","target":"/asker/child"}', null, null, 'wait', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (3, 3, '/wait:delay#0', null, '{"kind":"wait","for":"time","dueAt":1798768800000}', 1798768800000, null, 'wait', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (4, 6, '/wait:request:input#0', null, '{"kind":"wait","for":"request","target":"req-6-3"}', null, null, 'wait', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (5, 7, '/step:run#0/wait:approval:pay#0', null, '{"kind":"wait","for":"request","target":"req-7-28"}', null, null, 'wait', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (6, 12, 'schedule:daily', null, '{"kind":"schedule","schedule":{"id":"daily","timing":{"cron":"0 9 * * *","timezone":"Europe/Berlin"},"payload":"tick"},"dueAt":1798790400000}', 1798790400000, null, 'schedule', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (7, 12, 'change:/counter/a', null, '{"kind":"subscription","topic":"[\"default\",\"/counter/a\"]","source":"/counter/a","condition":{"on":"change","collections":["rows"]},"wakes":[]}', null, '[\"default\",\"/counter/a\"]', 'subscription', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (8, 12, 'change:shared:board', null, '{"kind":"subscription","topic":"[\"default\",\"shared:board\"]","source":"shared:board","condition":{"on":"change"},"wakes":[]}', null, '[\"default\",\"shared:board\"]', 'subscription', 'default');
INSERT INTO wakelog_fixture.triggers (place, stream, key, long_key, value, due_at, topic, kind, workspace) OVERRIDING SYSTEM VALUE VALUES (9, 12, 'change:stream:news', null, '{"kind":"subscription","topic":"[\"default\",\"stream:news\"]","source":"stream:news","condition":{"on":"change"},"wakes":[1]}', null, '[\"default\",\"stream:news\"]', 'subscription', 'default');
DELETE FROM wakelog_fixture.wakelog;
INSERT INTO wakelog_fixture.wakelog (version, identity, earliest) OVERRIDING SYSTEM VALUE VALUES (2, 'dc833a5a-34af-405f-893e-5cb89e03f29f', 0);
SELECT setval('wakelog_fixture.stream_ids', 16);
SELECT setval('wakelog_fixture.triggers_place_seq', 9);
SELECT setval('wakelog_fixture.requests_place_seq', 2);
SELECT setval('wakelog_fixture.failures_place_seq', 1);
