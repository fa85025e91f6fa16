/** What a handler may do with files: only in its own workspace, and as text that any link can carry. */
import { messageOf } from '../../../protocol/errors.js'
import type { FileStore } from '../../../protocol/api/files.js'
import type { Logger } from '../../../support/logger.js'
import type { Claim } from '../../../protocol/work/claims.js'

export interface FileParts {
  files?: FileStore
  logger: Logger
}

/** The text is finished work, so when the storage fails it is left to the stream. */
export async function saveText(
  { files, logger }: FileParts,
  { workspace, url }: Claim,
  text: string,
): Promise<string | undefined> {
  try {
    const file = { bytes: new TextEncoder().encode(text), mimeType: 'text/plain; charset=utf-8' }
    return await files?.save(workspace, url, file)
  } catch (error) {
    logger.warn({ entity: url }, `A long result stays in the stream. ${messageOf(error)}`)
    return undefined
  }
}

export async function readFile(
  { files }: FileParts,
  { workspace }: Claim,
  reference: string,
  encoding: 'utf8' | 'base64',
): Promise<string | undefined> {
  const file = await files?.read(workspace, reference)
  return file && Buffer.from(file.bytes).toString(encoding)
}
