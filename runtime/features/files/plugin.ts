import type { FileStore } from '../../../protocol/api/files.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { DEFAULT_CONTENT_TYPE } from '../../../protocol/log/appends.js'
import { defineEntityRoute } from '../../http/entity-route.js'
import { bodyBytes, entityAddress, param } from '../../http/input.js'
import { defineRoute } from '../../http/route.js'
import { contentTypeOf, makeInert } from '../../http/uploads.js'
import { definePlugin, type Plugin } from '../../plugins/plugin.js'

export function files(store: FileStore | undefined, limits: Limits): Plugin {
  function storage(): FileStore {
    if (store) return store
    const message =
      'This server keeps no files. Set "storage" in its config, such as "s3://bucket/folder".'
    throw new WakelogError('NO_STORAGE', message)
  }

  const routes = [
    defineEntityRoute('POST /files', {
      id: 'upload',
      summary: 'Stores a file.',
      scope: 'send',
      takes: '*/*',
      statuses: [201],
      async handler({ c }) {
        const { workspace, path } = entityAddress(c)
        const mimeType = contentTypeOf(c, limits) ?? DEFAULT_CONTENT_TYPE
        const bytes = new Uint8Array(await bodyBytes(c, limits, 'fileBytes'))
        if (bytes.length === 0) throw new WakelogError('INVALID_VALUE', 'The file is empty.')
        return { file: await storage().save(workspace, path, { bytes, mimeType }), mimeType }
      },
    }),

    defineEntityRoute('GET /files/:name', {
      id: 'download',
      summary: 'A stored file.',
      scope: 'read',
      reply: '*/*',
      async handler({ c }) {
        const { workspace, path } = entityAddress(c)
        const name = param(c, 'name')
        const file = await storage().read(workspace, `${path}/${name}`)
        if (!file) throw new WakelogError('FILE_NOT_FOUND', `${path} has no file ${quote(name)}.`)
        makeInert(c)
        c.header('Cache-Control', 'no-store')
        return c.body(file.bytes, 200, { 'Content-Type': file.mimeType })
      },
    }),

    defineRoute('POST /v1/files/prune', {
      id: 'pruneFiles',
      summary: 'Deletes the files that nothing refers to.',
      handler: () => storage().prune(),
    }),
  ]
  return definePlugin({ name: 'files', routes })
}
