/** What the two places for a file's bytes, the store and a bucket, have in common. */
import { createHash } from 'node:crypto'
import type { FileContent } from '../../../protocol/api/files.js'
import type { SubjectRef } from '../../../protocol/api/identity.js'

/** Which file is meant, and for a new one, whose it is. */
export interface FileId {
  workspace: string
  reference: string
  subject?: string
}

export interface Place {
  /** The file appears only once all of it is there. */
  put(file: FileId, content: FileContent): Promise<void>
  get(file: FileId): Promise<(FileContent & { size: number }) | undefined>
  delete(file: FileId): Promise<void>
}

/** A file that pruning may delete. */
export interface ListedFile {
  name: string
  storedAt: number
  delete(): Promise<void>
}

export function ownerHash({ workspace, subject }: SubjectRef): string {
  return hashOf(`${workspace} ${subject}`)
}

export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32)
}

export async function bytesOf({ pieces }: FileContent): Promise<Buffer<ArrayBuffer>> {
  const all: Uint8Array[] = []
  for await (const piece of pieces) all.push(piece)
  return Buffer.concat(all)
}

/** The same bytes in parts of one size. The last may be shorter, and is marked. */
export async function* inParts(
  source: FileContent['pieces'],
  partBytes: number,
): AsyncGenerator<{ body: Buffer<ArrayBuffer>; isLast: boolean }> {
  let held: Uint8Array[] = []
  let size = 0
  for await (const piece of source) {
    held.push(piece)
    size += piece.length
    if (size <= partBytes) continue
    let rest = Buffer.concat(held)
    for (; rest.length > partBytes; rest = rest.subarray(partBytes))
      yield { body: rest.subarray(0, partBytes), isLast: false }
    ;[held, size] = [[rest], rest.length]
  }
  yield { body: Buffer.concat(held), isLast: true }
}
