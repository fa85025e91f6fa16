/**
 * Files in the store. Each is a stream whose events are its parts, so backups, erasure and the nodes
 * of a cluster treat it as they do any other. One commit holds one part.
 */
import { parseFileReference, type FileContent } from '../../../protocol/api/files.js'
import { WakelogError } from '../../../protocol/errors.js'
import { overLimit, type Limits } from '../../../protocol/limits.js'
import { standBack } from '../../../support/event-loop.js'
import { checkNotErasing } from '../../engine/operations/subjects/records.js'
import { readEvents } from '../../engine/read/log.js'
import type { Draft } from '../../engine/write/draft.js'
import type { Writer } from '../../engine/write/writer.js'
import type { Address, FileRecord, StreamRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { hashOf, inParts, ownerHash, type FileId, type ListedFile, type Place } from './place.js'

/** As base64 this is 256 KiB. */
const PART_BYTES = 192 * 1024
/** What a part counts as at least, so that the quota bounds the number of tiny files too. */
const LEAST_PART_BYTES = 4096
/** An upload that has had no part for this long was cut off, as by a kill, and is removed. */
const ABANDONED_MS = 3_600_000
const TRIGGER = 'expiry'

export class InStore implements Place {
  constructor(private readonly deps: { store: Reader; writer: () => Writer; limits: Limits }) {}

  async put(file: FileId, { mimeType, pieces }: FileContent): Promise<void> {
    const { writer, limits } = this.deps
    const address = addressOf(file)
    let hasBegun = false
    try {
      for await (const { body, isLast } of inParts(pieces, PART_BYTES)) {
        const isFirst = !hasBegun
        hasBegun = true
        await writer().commit(async (draft) => {
          const fields = { ...address, subject: file.subject, mimeType }
          const record = await (isFirst ? begin(draft, fields) : unfinished(draft, address))
          await addPart(draft, record, body, limits)
          if (isLast) finish(draft, record)
        }, address)
        if (!isLast) await standBack()
      }
    } catch (error) {
      // If the store is down, the file's trigger removes it. The first error is the one to report.
      if (hasBegun) await this.#delete(address).catch(() => {})
      throw error
    }
  }

  async get(file: FileId): ReturnType<Place['get']> {
    const { store } = this.deps
    const record = await store.streamAt(addressOf(file))
    if (record?.kind !== 'file' || !record.isWhole) return undefined
    return { mimeType: record.mimeType, size: record.size, pieces: partsOf(store, record) }
  }

  delete(file: FileId): Promise<void> {
    return this.#delete(addressOf(file))
  }

  listed({ workspace, path, createdAt }: FileRecord): ListedFile {
    const name = path.slice(path.indexOf('/') + 1)
    return { name, storedAt: createdAt, delete: () => this.#delete({ workspace, path }) }
  }

  #delete(address: Address): Promise<void> {
    const { writer } = this.deps
    return writer().commit(async (draft) => remove(draft, await draft.streamAt(address)), address)
  }
}

/** Removes a file, and gives its room back to its owner. It leaves any other stream alone. */
export async function remove(draft: Draft, record: StreamRecord | undefined): Promise<void> {
  if (record?.kind !== 'file') return
  draft.erase(record)
  await charge(draft, record, -record.charged)
}

function addressOf({ workspace, reference }: FileId): Address {
  const { entityUrl, name } = parseFileReference(reference)
  return { workspace, path: `file:${hashOf(entityUrl)}/${name}` }
}

function begin(
  draft: Draft,
  fields: Address & Pick<FileRecord, 'subject' | 'mimeType'>,
): Promise<FileRecord> {
  return draft.create({ ...fields, kind: 'file', size: 0, charged: 0 } as const)
}

async function unfinished(draft: Draft, address: Address): Promise<FileRecord> {
  const record = await draft.streamAt(address)
  if (record?.kind === 'file') return record
  const message = 'The file was erased while it was being uploaded. Upload it again.'
  throw new WakelogError('FILE_NOT_FOUND', message)
}

async function addPart(
  draft: Draft,
  record: FileRecord,
  bytes: Buffer,
  limits: Limits,
): Promise<void> {
  await checkNotErasing(draft, record)
  const cost = Math.max(bytes.length, LEAST_PART_BYTES)
  if ((await charge(draft, record, cost)) > limits.subjectFileBytes)
    throw overLimit("The owner's files would take too many bytes", 'subjectFileBytes', limits)

  const value = { base64: bytes.toString('base64') }
  draft.append(record, { type: 'parts', key: String(record.size), operation: 'insert', value })
  record.size += bytes.length
  record.charged += cost
  draft.put('triggers', record, TRIGGER, { kind: 'expiry', dueAt: draft.now + ABANDONED_MS })
}

function finish(draft: Draft, record: FileRecord): void {
  record.isWhole = true
  draft.delete('triggers', record, TRIGGER)
}

/** Adds to what the files of this one's owner take, and gives the sum. With no owner that is 0. */
async function charge(draft: Draft, file: FileRecord, bytes: number): Promise<number> {
  const { workspace, subject } = file
  if (subject === undefined) return 0
  const address = { workspace, path: `quota:${ownerHash({ workspace, subject })}` }
  const found = await draft.streamAt(address)
  const quota =
    found?.kind === 'quota'
      ? found
      : await draft.create({ ...address, kind: 'quota' as const, subject, bytes: 0 })
  quota.bytes += bytes
  if (quota.bytes > 0) draft.save(quota)
  else draft.erase(quota)
  return quota.bytes
}

/** One part at a time, which is then all that a slow reader holds. */
async function* partsOf(store: Reader, { id, head }: FileRecord): AsyncGenerator<Uint8Array> {
  for (let index = 0; index < head; index++) {
    if (index > 0) await standBack()
    const [part] = await readEvents(store, id, index, index + 1)
    yield Buffer.from(String(part?.value?.base64), 'base64')
  }
}
