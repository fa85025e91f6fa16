/**
 * Storing a view's snapshot. A small one is one row. A large one is written a part in each
 * transaction, and counts only once that row names its parts.
 *
 * Invariant: the row `STORED` lists every part in the table, so those of a save that was cut off, or
 * of an older snapshot, are found and deleted by the next.
 */
import { randomUUID } from 'node:crypto'
import type { Snapshot } from '../../../protocol/log/view.js'
import { sizeOf } from '../../../support/json.js'
import type { StreamRecord } from '../../store/records/streams.js'
import { ONLY } from '../../store/records/tables.js'
import type { DueSnapshot } from '../read/views.js'
import type { Draft } from '../write/draft.js'
import { BACKGROUND, type Writer } from '../write/writer.js'

const PART_BYTES = 256 * 1024
const DELETED_AT_ONCE = 8
const STORED = 'parts'

export async function saveSnapshot(
  writer: Pick<Writer, 'commit'>,
  { stream, snapshot, bytes, isVoid }: DueSnapshot,
): Promise<void> {
  let trimmedTo: number | undefined
  /** Gives nothing if the snapshot is void, the stream is gone, or retention has trimmed it since. */
  const write = <Value>(work: (draft: Draft, record: StreamRecord) => Promise<Value>) =>
    writer.commit(async (draft) => {
      const record = isVoid() ? undefined : await draft.stream(stream)
      if (!record || (trimmedTo ??= record.trimmedTo ?? 0) !== (record.trimmedTo ?? 0)) return
      return work(draft, record)
    }, BACKGROUND)

  const isLarge = bytes > PART_BYTES
  const parts: string[] = []
  const id = isLarge && randomUUID()
  for (const part of isLarge ? partsOf(snapshot) : []) {
    const key = `${id}.${parts.length}`
    if (!(await write((draft, record) => addPart(draft, record, key, part)))) return
    parts.push(key)
  }

  const head = { offset: snapshot.offset, collections: isLarge ? [] : snapshot.collections, parts }
  let hasMore = await write(async (draft, record) => {
    const stored = await storedParts(draft, record)
    // Another node's save of the same shared state may have deleted some.
    if (!parts.every((key) => stored.includes(key))) return false
    draft.put('snapshots', record, ONLY, head)
    return stored.length > parts.length
  })
  while (hasMore) hasMore = await write((draft, record) => deleteParts(draft, record))
}

/** Deletes a stream's snapshot, with all its parts. */
export async function deleteSnapshot(draft: Draft, record: StreamRecord): Promise<void> {
  for (const key of [ONLY, STORED, ...(await storedParts(draft, record))])
    draft.delete('snapshots', record, key)
}

function* partsOf({ offset, collections }: Snapshot): Generator<Snapshot> {
  let part: Snapshot = { offset, collections: [] }
  let room = PART_BYTES
  for (const [type, rows, name] of collections) {
    for (let from = 0, to = 0; from < rows.length; from = to) {
      while (to < rows.length && room > 0) room -= sizeOf(rows[to++])
      const slice = rows.slice(from, to)
      part.collections.push(name === undefined ? [type, slice] : [type, slice, name])
      if (room > 0) continue
      yield part
      part = { offset, collections: [] }
      room = PART_BYTES
    }
  }
  if (part.collections.length > 0) yield part
}

async function addPart(draft: Draft, record: StreamRecord, key: string, part: Snapshot) {
  setStoredParts(draft, record, [...(await storedParts(draft, record)), key])
  draft.add('snapshots', record, key, part)
  return true
}

/** Deletes some parts that the snapshot does not name. Says whether there are more. */
async function deleteParts(draft: Draft, record: StreamRecord): Promise<boolean> {
  const used = new Set((await draft.get('snapshots', record, ONLY))?.parts)
  const stored = await storedParts(draft, record)
  const unused = stored.filter((key) => !used.has(key))
  const deleted = unused.slice(0, DELETED_AT_ONCE)
  for (const key of deleted) draft.delete('snapshots', record, key)
  const left = stored.filter((key) => !deleted.includes(key))
  setStoredParts(draft, record, left)
  return unused.length > deleted.length
}

async function storedParts(draft: Draft, record: StreamRecord): Promise<string[]> {
  return (await draft.get('snapshots', record, STORED))?.parts ?? []
}

function setStoredParts(draft: Draft, record: StreamRecord, parts: string[]): void {
  if (parts.length === 0) draft.delete('snapshots', record, STORED)
  else draft.put('snapshots', record, STORED, { offset: 0, collections: [], parts })
}
