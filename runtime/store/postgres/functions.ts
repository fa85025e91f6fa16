/** The functions of the first migration. A later one replaces them, and leaves these as they are. */

/**
 * A stream is locked by its row. A path that has no stream is locked by one of 1,024 advisory
 * locks, so that a large transaction cannot fill the server's table of locks.
 */
export const locking = `
  CREATE FUNCTION $schema.bucket(workspace text, path text) RETURNS integer
  LANGUAGE sql IMMUTABLE RETURN hashtext(workspace || ' ' || path) & 1023;

  -- These two give the record, or NULL if there is none, or 'busy'. They never wait.
  CREATE FUNCTION $schema.take(wanted bigint) RETURNS text LANGUAGE plpgsql AS $$
  DECLARE taken text;
  BEGIN
    SELECT record INTO taken FROM $schema.streams WHERE id = wanted FOR UPDATE SKIP LOCKED;
    IF taken IS NULL AND EXISTS (SELECT FROM $schema.streams WHERE id = wanted) THEN
      RETURN 'busy';
    END IF;
    RETURN taken;
  END $$;

  CREATE FUNCTION $schema.take_at(in_workspace text, at_path text) RETURNS text
  LANGUAGE plpgsql AS $$
  DECLARE wanted bigint;
  BEGIN
    SELECT id INTO wanted FROM $schema.streams WHERE workspace = in_workspace AND path = at_path;
    IF wanted IS NULL THEN
      IF NOT pg_try_advisory_xact_lock(hashtext('$schema'), $schema.bucket(in_workspace, at_path)) THEN
        RETURN 'busy';
      END IF;
      SELECT id INTO wanted FROM $schema.streams WHERE workspace = in_workspace AND path = at_path;
      IF wanted IS NULL THEN RETURN NULL; END IF;
    END IF;
    RETURN coalesce($schema.take(wanted), 'busy');
  END $$;

  -- The only place that waits for a lock. It holds none before, and takes them in one order, so
  -- there is no deadlock. It soon gives up, so that a frozen node holds up only what it has locked.
  CREATE FUNCTION $schema.wait_for(ids bigint[], workspaces text[], paths text[]) RETURNS void
  LANGUAGE plpgsql SET lock_timeout = '100ms' AS $$
  BEGIN
    PERFORM FROM $schema.streams WHERE id = ANY (ids || ARRAY(
      SELECT id FROM unnest(workspaces, paths) AS wanted (workspace, path)
      JOIN $schema.streams USING (workspace, path)
    )) ORDER BY id FOR UPDATE;

    PERFORM pg_advisory_xact_lock(hashtext('$schema'), bucket) FROM (
      SELECT DISTINCT $schema.bucket(workspace, path) AS bucket
      FROM unnest(workspaces, paths) AS wanted (workspace, path)
      LEFT JOIN $schema.streams USING (workspace, path) WHERE id IS NULL ORDER BY 1
    ) AS buckets;
  EXCEPTION WHEN lock_not_available THEN NULL;
  END $$;`

/** All the writes of a transaction, in one round trip. Its revision is the transaction's id. */
export const writing = `
  CREATE FUNCTION $schema.write(
    erased bigint[], new_streams json, new_tags json, new_chunks json,
    new_rows json, new_triggers json, new_requests json
  ) RETURNS void LANGUAGE plpgsql AS $$
  -- An older transaction may write after a newer one has committed. No reader has passed the newer
  -- one yet, so the older takes its revision, and what it writes is read in the right order.
  DECLARE this bigint := greatest(
    pg_current_xact_id()::text::bigint, (SELECT max(revision) FROM $schema.removals));
  BEGIN
    -- Erasing comes first, since a new stream may take the path.
    IF erased IS NOT NULL THEN
      WITH gone AS (DELETE FROM $schema.streams WHERE id = ANY (erased) RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, path, type, parent)
      SELECT 'entities', -id, this, born, workspace, coalesce(long_path, path), path, type, parent
      FROM gone WHERE type IS NOT NULL;

      WITH gone AS (DELETE FROM $schema.requests WHERE stream = ANY (erased) RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, lineage)
      SELECT 'requests', -place, this, born, workspace, key, lineage FROM gone;

      DELETE FROM $schema.tags WHERE stream = ANY (erased);
      DELETE FROM $schema.chunks WHERE stream = ANY (erased);
      DELETE FROM $schema.triggers WHERE stream = ANY (erased);
      DELETE FROM $schema.rows WHERE stream = ANY (erased);
    END IF;

    IF new_streams IS NOT NULL THEN
      INSERT INTO $schema.streams AS old (id, workspace, path, long_path, type, parent, status,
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
      DELETE FROM $schema.tags WHERE stream = ANY (ARRAY(
        SELECT stream FROM json_to_recordset(new_tags) AS given (stream bigint)));
      INSERT INTO $schema.tags (stream, tag)
      SELECT DISTINCT stream, unnest(tags)
      FROM json_to_recordset(new_tags) AS given (stream bigint, tags text[]);
    END IF;

    IF new_chunks IS NOT NULL THEN
      PERFORM $schema.trim_chunks(stream, "to")
      FROM json_to_recordset(new_chunks) AS given (stream bigint, "from" bigint, "to" bigint)
      WHERE "from" < 0;
      INSERT INTO $schema.chunks (stream, from_offset, to_offset, lines)
      SELECT * FROM json_to_recordset(new_chunks)
        AS given (stream bigint, "from" bigint, "to" bigint, lines text);
    END IF;

    IF new_rows IS NOT NULL THEN
      PERFORM $schema.delete_row(name, stream, key)
      FROM json_to_recordset(new_rows) AS given (name text, stream bigint, key text, value text)
      WHERE value IS NULL;
      INSERT INTO $schema.rows (stream, name, key, long_key, value)
      SELECT * FROM json_to_recordset(new_rows)
        AS given (stream bigint, name text, key text, long_key text, value text)
      WHERE value IS NOT NULL
      ON CONFLICT (stream, name, key) DO UPDATE SET value = excluded.value;
    END IF;

    IF new_triggers IS NOT NULL THEN
      INSERT INTO $schema.triggers (stream, key, long_key, value, due_at, topic, kind)
      SELECT * FROM json_to_recordset(new_triggers) AS given (stream bigint, key text,
        long_key text, value text, due_at double precision, topic text, kind text)
      ON CONFLICT (stream, key) DO UPDATE SET value = excluded.value, due_at = excluded.due_at,
        topic = excluded.topic, kind = excluded.kind;
    END IF;

    IF new_requests IS NOT NULL THEN
      INSERT INTO $schema.requests AS old
        (stream, key, long_key, value, workspace, status, lineage, revision, born)
      SELECT *, this, this FROM json_to_recordset(new_requests)
        AS given (stream bigint, key text, long_key text, value text, workspace text, status text,
          lineage text)
      ON CONFLICT (stream, key) DO UPDATE SET value = excluded.value, status = excluded.status,
        revision = greatest(this, old.revision);
    END IF;
  END $$;

  -- Each is called for one key, so that its plan is an index lookup however small the table was.
  CREATE FUNCTION $schema.trim_chunks(of_stream bigint, up_to bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  BEGIN
    DELETE FROM $schema.chunks WHERE stream = of_stream AND to_offset <= up_to;
  END $$;

  CREATE FUNCTION $schema.delete_row(of_table text, of_stream bigint, at_key text) RETURNS void
  LANGUAGE plpgsql AS $$
  BEGIN
    IF of_table = 'triggers' THEN
      DELETE FROM $schema.triggers WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'requests' THEN
      WITH gone AS (DELETE FROM $schema.requests WHERE stream = of_stream AND key = at_key RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, lineage)
      SELECT 'requests', -place, pg_current_xact_id()::text::bigint, born, workspace, key, lineage
      FROM gone;
    ELSE
      DELETE FROM $schema.rows WHERE stream = of_stream AND name = of_table AND key = at_key;
    END IF;
  END $$;`
