/** Files: attachments and long tool results that are kept apart from their entity's stream. */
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

export interface FileContent {
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
  mimeType: string
}

/** The entity that a file is stored or read for, and its owner. */
export interface FilePlace {
  workspace: string
  url: string
  subject?: string
}

export interface SaveOptions {
  /** A tool's result is not for its owner to download. */
  kind?: 'result'
  /** Throws if the owner has been erased meanwhile, and the file is then deleted. */
  confirm: () => Promise<void>
}

/** A server's files, which are immutable. */
export interface FileStore {
  /** With none, files are kept in the store. */
  readonly hasBucket: boolean
  /** Gives the file's reference. */
  save(place: FilePlace, content: FileContent, options: SaveOptions): Promise<string>
  /** An owned entity gets only its owner's files, and those with no owner that were stored for it. */
  read(reader: FilePlace, reference: string): Promise<Uint8Array | undefined>
}

/** Random digits, and for a file that has an owner, a hash of who that is. */
export const FILE_NAME = /file_[0-9a-f]{32}(?:_[0-9a-f]{32}(?:_result)?)?/

const REFERENCE = new RegExp(`^(/[^/]+/[^/]+)/(${FILE_NAME.source})$`)

export function isFileReference(value: unknown): value is string {
  return typeof value === 'string' && REFERENCE.test(value)
}

export function parseFileReference(reference: string): {
  entityUrl: string
  name: string
  owner?: string
  kind?: string
} {
  const [, url, name] = REFERENCE.exec(reference) ?? []
  const [, , owner, kind] = name?.split('_') ?? []
  if (name) return { entityUrl: parseEntityUrl(url).url, name, owner, kind }
  const message = `${quote(reference)} is not a file. Use the "file" that uploading it gave.`
  throw new WakelogError('INVALID_VALUE', message)
}
