/** Files: attachments and long tool results that are kept in object storage, and not in a stream. */
import { quote, WakelogError } from '../errors.js'
import { parseEntityUrl } from './urls.js'

/** An S3-compatible bucket. What is left out comes from the usual `AWS_*` variables. */
export interface StorageOptions {
  /** `s3://bucket`, or `s3://bucket/folder`. */
  url: string
  /** For a service other than Amazon's. */
  endpoint?: string
  region?: string
  accessKeyId?: string
  secretAccessKey?: string
  sessionToken?: string
}

/** An uploaded file, as it goes into the `attachments` of a message. */
export interface Attachment {
  /** The URL of the entity that it was stored for, and a name: `/chat/a/file_…`. */
  file: string
  mimeType: string
  name?: string
}

export interface StoredFile {
  bytes: Uint8Array<ArrayBuffer>
  mimeType: string
}

/** A server's files, which are immutable. */
export interface FileStore {
  /** Gives the file's reference. */
  save(workspace: string, entityUrl: string, file: StoredFile): Promise<string>
  read(workspace: string, reference: string): Promise<StoredFile | undefined>
  /** Deletes the files, over a day old, that nothing in the store refers to. */
  prune(): Promise<{ deleted: number; kept: number }>
}

export const FILE_NAME = /file_[0-9a-f]{32}/

const REFERENCE = new RegExp(`^(/[^/]+/[^/]+)/(${FILE_NAME.source})$`)

export function isFileReference(value: unknown): value is string {
  return typeof value === 'string' && REFERENCE.test(value)
}

export function parseFileReference(reference: string): { entityUrl: string; name: string } {
  const [, url, name] = REFERENCE.exec(reference) ?? []
  if (name) return { entityUrl: parseEntityUrl(url).url, name }
  const message = `${quote(reference)} is not a file. Use the "file" that uploading it gave.`
  throw new WakelogError('INVALID_VALUE', message)
}
