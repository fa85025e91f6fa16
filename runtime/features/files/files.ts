/** A server's files: their names, who may read which, and pruning. A `Place` keeps the bytes. */
import { randomBytes } from 'node:crypto'
import {
  FILE_NAME,
  parseFileReference,
  type FileContent,
  type FilePlace,
  type FileStore,
  type SaveOptions,
  type StorageOptions,
} from '../../../protocol/api/files.js'
import type { SubjectRef } from '../../../protocol/api/identity.js'
import { hasCode } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Clock } from '../../../support/clock.js'
import { standBack } from '../../../support/event-loop.js'
import type { Writer } from '../../engine/write/writer.js'
import type { Store } from '../../store/store.js'
import { InBucket } from './in-bucket.js'
import { InStore } from './in-store.js'
import { bytesOf, ownerHash, type ListedFile, type Place } from './place.js'

/** A file is stored before whatever refers to it, so a new one is never taken for unused. */
const GRACE_MS = 86_400_000

/** New files go to the bucket if there is one. Those in the store are found either way. */
export class Files implements FileStore {
  readonly #inStore: InStore
  readonly #inBucket?: InBucket

  constructor(
    storage: string | StorageOptions | undefined,
    private readonly deps: { store: Store; writer: () => Writer; clock: Clock; limits: Limits },
  ) {
    this.#inStore = new InStore(deps)
    if (storage) this.#inBucket = new InBucket(storage, deps.limits)
  }

  get hasBucket(): boolean {
    return this.#inBucket !== undefined
  }

  async save(to: FilePlace, content: FileContent, { kind, confirm }: SaveOptions): Promise<string> {
    const { workspace, url, subject } = to
    const owned =
      subject === undefined ? [] : [ownerHash({ workspace, subject }), kind ?? []].flat()
    const reference = `${url}/${['file', randomBytes(16).toString('hex'), ...owned].join('_')}`
    const file = { workspace, reference, subject }
    const place: Place = this.#inBucket ?? this.#inStore
    await place.put(file, content)
    if (subject === undefined) return reference
    await confirm().catch(async (error: unknown) => {
      await place.delete(file)
      throw error
    })
    return reference
  }

  /** As `read`, but the bytes of a file in the store are read only as they are asked for. */
  async open({ workspace, url, subject }: FilePlace, reference: string): ReturnType<Place['get']> {
    const { entityUrl, owner } = parseFileReference(reference)
    if (
      subject !== undefined &&
      !(owner ? owner === ownerHash({ workspace, subject }) : entityUrl === url)
    )
      return undefined
    const file = { workspace, reference }
    return (await this.#inStore.get(file)) ?? this.#inBucket?.get(file)
  }

  async read(reader: FilePlace, reference: string): Promise<Uint8Array | undefined> {
    const content = await this.open(reader, reference)
    try {
      return content && (await bytesOf(content))
    } catch (error) {
      if (hasCode(error, 'STREAM_GONE')) return undefined
      throw error
    }
  }

  /** Those in the store have gone with the subject's other streams. */
  async erase(owner: SubjectRef): Promise<void> {
    await this.#inBucket?.erase(owner)
  }

  /** Deletes the files, over a day old, that nothing in the store refers to. */
  async prune(): Promise<{ deleted: number; kept: number }> {
    const before = this.deps.clock.now() - GRACE_MS
    const { used, inStore } = await this.#survey()
    const counts = { deleted: 0, kept: 0 }
    for (const files of [inStore, this.#inBucket?.list() ?? []]) {
      for await (const file of files) {
        const isUnused = !used.has(file.name) && file.storedAt < before
        counts[isUnused ? 'deleted' : 'kept']++
        if (isUnused) await file.delete()
      }
    }
    return counts
  }

  /** A fork or a child may refer to the file of an entity that is gone, so everything is searched. */
  async #survey(): Promise<{ used: Set<string>; inStore: ListedFile[] }> {
    const used = new Set<string>()
    const inStore: ListedFile[] = []
    for await (const piece of this.deps.store.dump()) {
      for (const { record } of piece.streams)
        if (record.kind === 'file') inStore.push(this.#inStore.listed(record))
      // A file's own record has its name.
      const streams = piece.streams.filter(({ record }) => record.kind !== 'file')
      const text = JSON.stringify({ ...piece, streams })
      // A copy, since a match would keep its whole piece in memory.
      for (const [name] of text.matchAll(new RegExp(FILE_NAME, 'g')))
        used.add(Buffer.from(name).toString())
      await standBack()
    }
    return { used, inStore }
  }
}
