import { Hono } from 'hono'
import { DEFAULT_CONTENT_TYPE } from '../../../protocol/log/appends.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { FileStore } from '../../../protocol/api/files.js'
import { bodyBytes, entityAddress, param, type RouteEnv } from '../../http/input.js'
import type { Services } from '../../http/services.js'
import { contentTypeOf, makeInert } from '../../http/uploads.js'

export function fileRoutes({ files, limits }: Services): Hono<RouteEnv> {
  function storage(): FileStore {
    if (files) return files
    const message =
      'This server keeps no files. Set "storage" in its config, such as "s3://bucket/folder".'
    throw new WakelogError('NO_STORAGE', message)
  }

  return new Hono<RouteEnv>()
    .post('/entities/:type/:id/files', async (c) => {
      const { workspace, path } = entityAddress(c)
      const mimeType = contentTypeOf(c, limits) ?? DEFAULT_CONTENT_TYPE
      const bytes = new Uint8Array(await bodyBytes(c, limits, 'fileBytes'))
      if (bytes.length === 0) throw new WakelogError('INVALID_VALUE', 'The file is empty.')
      const file = await storage().save(workspace, path, { bytes, mimeType })
      return c.json({ file, mimeType }, 201)
    })

    .get('/entities/:type/:id/files/:name', async (c) => {
      const { workspace, path } = entityAddress(c)
      const name = param(c, 'name')
      const file = await storage().read(workspace, `${path}/${name}`)
      if (!file) throw new WakelogError('FILE_NOT_FOUND', `${path} has no file ${quote(name)}.`)
      makeInert(c)
      return c.body(file.bytes, 200, { 'Content-Type': file.mimeType, 'Cache-Control': 'no-store' })
    })

    .post('/files/prune', async (c) => c.json(await storage().prune()))
}
