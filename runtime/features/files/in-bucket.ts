/** Files in a bucket, each as one object. */
import { LRUCache } from 'lru-cache'
import { concurrently } from '../../../support/concurrently.js'
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import {
  FILE_NAME,
  parseFileReference,
  type FileContent,
  type StorageOptions,
} from '../../../protocol/api/files.js'
import type { SubjectRef } from '../../../protocol/api/identity.js'
import type { Limits } from '../../../protocol/limits.js'
import { DEFAULT_CONTENT_TYPE } from '../../../protocol/log/appends.js'
import { Bucket } from './bucket.js'
import { locate } from './location.js'
import { bytesOf, hashOf, ownerHash, type FileId, type ListedFile, type Place } from './place.js'

const TIMEOUT_MS = 30_000
/** Another node may erase an owner's files, so they are not cached for longer than this. */
const OWNED_CACHE_MS = 60_000
const DELETES_AT_ONCE = 8

const OUR_KEY = new RegExp(`^[^/]+/(?:[0-9a-f]{32}/){1,2}(${FILE_NAME.source})$`)

export class InBucket implements Place {
  readonly #bucket: Bucket
  readonly #folder: string
  /** Every call of a model reads all the attachments of its conversation. */
  readonly #recent: LRUCache<string, FileContent & { size: number }>

  constructor(storage: string | StorageOptions, limits: Limits) {
    const location = locate(storage)
    this.#bucket = new Bucket(location)
    this.#folder = `${location.path.replace(/([^/])$/, '$1/')}files/`
    this.#recent = new LRUCache({
      maxSize: limits.cacheBytes,
      sizeCalculation: ({ size }) => size + 1024,
    })
  }

  async put(file: FileId, content: FileContent): Promise<void> {
    const body = await bytesOf(content)
    const signal = AbortSignal.timeout(TIMEOUT_MS)
    await this.#bucket.put(this.#keyOf(file), { body, contentType: content.mimeType, signal })
  }

  async get(file: FileId): ReturnType<Place['get']> {
    const key = this.#keyOf(file)
    const known = this.#recent.get(key)
    if (known) return known

    const response = await this.#bucket.get(key, AbortSignal.timeout(TIMEOUT_MS))
    if (!response) return undefined
    const buffer = await response.arrayBuffer().catch((cause: unknown) => {
      const message = `The storage broke off while it sent a file (${messageOf(cause)}). Try again.`
      throw new WakelogError('STORAGE_FAILED', message, { cause })
    })
    const mimeType = response.headers.get('content-type') ?? DEFAULT_CONTENT_TYPE
    const content = { pieces: [new Uint8Array(buffer)], size: buffer.byteLength, mimeType }
    const { owner } = parseFileReference(file.reference)
    this.#recent.set(key, content, { ttl: owner ? OWNED_CACHE_MS : 0 })
    return content
  }

  delete(file: FileId): Promise<void> {
    return this.#delete(this.#keyOf(file))
  }

  async erase(owner: SubjectRef): Promise<void> {
    const files = this.#bucket.list(`${this.#folder}${owner.workspace}/${ownerHash(owner)}/`)
    await concurrently(files, { limit: DELETES_AT_ONCE }, ({ key }) => this.#delete(key))
  }

  async *list(): AsyncGenerator<ListedFile> {
    for await (const { key, modifiedAt } of this.#bucket.list(this.#folder)) {
      const name = OUR_KEY.exec(key.slice(this.#folder.length))?.[1]
      if (name !== undefined) yield { name, storedAt: modifiedAt, delete: () => this.#delete(key) }
    }
  }

  async #delete(key: string): Promise<void> {
    await this.#bucket.delete(key)
    this.#recent.delete(key)
  }

  /** An entity's id may hold what a key cannot. */
  #keyOf({ workspace, reference }: FileId): string {
    const { entityUrl, name, owner } = parseFileReference(reference)
    return this.#folder + [workspace, owner ?? [], hashOf(entityUrl), name].flat().join('/')
  }
}
