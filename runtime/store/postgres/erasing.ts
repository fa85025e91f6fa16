/** The functions that erase streams. They take the place of that part of `write`. */

export const erasing = `
  -- Deletes the streams' chunks and rows until the room is used up. Those with more are in erasures.
  -- The last chunk goes first, so that a read that is under way meets an end, and never a gap.
  CREATE FUNCTION $schema.erase_contents(ids bigint[], room bigint, row_bytes bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  DECLARE erased bigint; item record;
  BEGIN
    FOREACH erased IN ARRAY ids LOOP
      FOR item IN SELECT name, key, octet_length(value) AS bytes FROM $schema.rows
        WHERE stream = erased
        UNION ALL SELECT 'failures', key, octet_length(value) FROM $schema.failures
        WHERE stream = erased LIMIT greatest(room / row_bytes + 1, 0)
      LOOP
        EXIT WHEN room <= 0;
        PERFORM $schema.delete_row(item.name, erased, item.key);
        room := room - row_bytes - item.bytes;
      END LOOP;

      FOR item IN SELECT to_offset, octet_length(lines) AS bytes FROM $schema.chunks
        WHERE stream = erased ORDER BY to_offset DESC LIMIT greatest(room / row_bytes + 1, 0)
      LOOP
        EXIT WHEN room <= 0;
        DELETE FROM $schema.chunks WHERE stream = erased AND to_offset = item.to_offset;
        room := room - row_bytes - item.bytes;
      END LOOP;

      IF room > 0 THEN DELETE FROM $schema.erasures WHERE stream = erased;
      ELSE INSERT INTO $schema.erasures VALUES (erased) ON CONFLICT DO NOTHING;
      END IF;
    END LOOP;
  END $$;

  -- Its revision is chosen as in write.
  CREATE FUNCTION $schema.erase(ids bigint[], room bigint, row_bytes bigint) RETURNS void
  LANGUAGE plpgsql AS $$
  DECLARE erased bigint; this bigint := greatest(
    pg_current_xact_id()::text::bigint, (SELECT max(revision) FROM $schema.removals));
  BEGIN
    FOREACH erased IN ARRAY ids LOOP
      WITH gone AS (DELETE FROM $schema.streams WHERE id = erased RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, path, type, parent, subject)
      SELECT 'entities', -id, this, born, workspace, coalesce(long_path, path), path, type, parent, subject
      FROM gone WHERE type IS NOT NULL;

      WITH gone AS (DELETE FROM $schema.requests WHERE stream = erased RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, lineage, subject)
      SELECT 'requests', -place, this, born, workspace, key, lineage, subject FROM gone;

      DELETE FROM $schema.tags WHERE stream = erased;
      DELETE FROM $schema.triggers WHERE stream = erased;
      DELETE FROM $schema.rows WHERE stream = erased AND name = 'origins';
    END LOOP;
    PERFORM $schema.erase_contents(ids, room, row_bytes);
  END $$;

  CREATE OR REPLACE FUNCTION $schema.delete_row(of_table text, of_stream bigint, at_key text)
  RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    IF of_table = 'triggers' THEN
      DELETE FROM $schema.triggers WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'failures' THEN
      DELETE FROM $schema.failures WHERE stream = of_stream AND key = at_key;
    ELSIF of_table = 'requests' THEN
      WITH gone AS (DELETE FROM $schema.requests WHERE stream = of_stream AND key = at_key RETURNING *)
      INSERT INTO $schema.removals (list, place, revision, born, workspace, key, lineage, subject)
      SELECT 'requests', -place, pg_current_xact_id()::text::bigint, born, workspace, key, lineage, subject
      FROM gone;
    ELSE
      DELETE FROM $schema.rows WHERE stream = of_stream AND name = of_table AND key = at_key;
    END IF;
  END $$;`
