/** The client's methods for files and backups. */
import { parseFileReference, type Attachment } from '../protocol/api/files.js'
import { entityRoute } from '../protocol/api/urls.js'
import type { Call, Transport } from './transport.js'

export interface StorageMethods {
  /** Stores a file for an entity, which need not exist yet. Send the result in `attachments`. */
  upload(
    url: string,
    data: Blob | Uint8Array<ArrayBuffer>,
    options?: { mimeType?: string; name?: string },
  ): Promise<Attachment>
  /** Takes the `file` of an attachment. */
  download(file: string): Promise<Blob>
  /** For the operator: deletes the files, over a day old, that nothing refers to. */
  pruneFiles(): Promise<{ deleted: number; kept: number }>
  /** For the operator: the bytes of a backup of every workspace. */
  backup(): Promise<ReadableStream<Uint8Array>>
}

export function createStorageMethods(transport: Transport): StorageMethods {
  const open = (path: string, call: Call = {}) =>
    transport.retry(() => transport.openWithRefresh(path, call), call)

  return {
    async upload(url, data, options = {}) {
      const { type, name: own } = data as Partial<File>
      const { mimeType = type, name = own } = options
      const blob = new Blob([data], { type: mimeType })
      const route = `${entityRoute(url)}/files`
      const stored = await transport.json<Attachment>(route, { method: 'POST', blob })
      return name === undefined ? stored : { ...stored, name }
    },
    async download(file) {
      const { entityUrl, name } = parseFileReference(file)
      return (await open(`${entityRoute(entityUrl)}/files/${name}`)).blob()
    },
    pruneFiles: () => transport.json('/v1/files/prune', { method: 'POST' }),
    backup: async () => (await open('/v1/backup')).body ?? new Blob().stream(),
  }
}
