/** The SDK's file parts, which hold URLs, and a message's attachments, which refer to stored files. */
import { createHash } from 'node:crypto'
import type { AgentsClient } from '../../../client/client.js'
import type { MessageAttachment } from '../../../client/timeline/types.js'
import { FILE_NAME, parseFileReference, type Attachment } from '../../../protocol/api/files.js'
import { entityRoute } from '../../../protocol/api/urls.js'
import { hasCode, quote } from '../../../protocol/errors.js'
import { invalid } from '../../http/input.js'
import type { FilePart } from './ui-messages.js'

/** The stock transport posts the whole history back, so that must stay well within a request's limit. */
const INLINE_BYTES = 2 * 1024 * 1024

const DOWNLOAD = new RegExp(`/v1/entities(/[^/]+/[^/]+)/files/(${FILE_NAME.source})$`)

export interface PostedFile extends Omit<Attachment, 'file'> {
  /** Tells an edit that is posted again from one that has another file. */
  digest?: string
  source: string | Blob
}

/** No address is ever fetched: a page could aim the server at whatever it can reach. */
export function readFilePart({ url, mediaType, filename: name }: FilePart): PostedFile {
  const about = { mimeType: mediaType || 'application/octet-stream', name }
  const [, entityUrl, stored] = DOWNLOAD.exec(url) ?? []
  if (stored) return { ...about, source: `${entityUrl}/${stored}` }

  const [start] = /^data:[^,]*;base64,/.exec(url) ?? []
  if (start) {
    const bytes = Buffer.from(url.slice(start.length), 'base64')
    const digest = createHash('sha256').update(bytes).digest('base64url').slice(0, 16)
    return { ...about, digest, source: new Blob([bytes]) }
  }
  throw invalid(
    `The file ${quote(name ?? url)} is at an address, which the server does not fetch. Send it as a base64 data URL, as sendMessage({ files }) does.`,
  )
}

export function areSame(
  posted: PostedFile[],
  stored: Partial<PostedFile & Attachment>[] = [],
): boolean {
  const isSame = ({ source, digest }: PostedFile, index: number) =>
    digest === undefined ? source === stored[index]?.file : digest === stored[index]?.digest
  return posted.length === stored.length && posted.every(isSame)
}

export async function store(
  client: AgentsClient,
  url: string,
  { source, ...about }: PostedFile,
): Promise<Attachment> {
  const file = typeof source === 'string' ? source : (await client.upload(url, source, about)).file
  return { file, ...about }
}

/** Gives file parts, to be asked for newest first. A page's `<img>` cannot send a token, so images are inline while there is room. */
export function filePartMaker(
  client: AgentsClient,
  prefix: string,
): (attachment: MessageAttachment) => Promise<FilePart> {
  let room = INLINE_BYTES

  async function urlOf({ file, data = '', mimeType }: MessageAttachment): Promise<string> {
    if (file === undefined)
      return data.startsWith('data:') ? data : `data:${mimeType};base64,${data}`
    const { entityUrl, name } = parseFileReference(file)
    const path = `${entityRoute(entityUrl)}/files/${name}`
    if (room <= 0 || !mimeType.startsWith('image/')) return prefix + path

    const response = await client.fetch(path)
    const size = Number(response.headers.get('content-length') ?? Infinity)
    if (!response.ok || size > room) return (await response.body?.cancel(), prefix + path)
    room -= size
    return `data:${mimeType};base64,${Buffer.from(await response.arrayBuffer()).toString('base64')}`
  }

  return async (attachment) => {
    const { mimeType: mediaType, name: filename } = attachment
    // A message may name anything as its file, and the rest of the history must still load.
    const url = await urlOf(attachment).catch((error: unknown) => {
      if (!hasCode(error, 'INVALID_VALUE', 'INVALID_URL')) throw error
      return ''
    })
    return { type: 'file', mediaType, filename, url }
  }
}
