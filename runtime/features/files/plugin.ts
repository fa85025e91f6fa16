import { parseFileReference, type FileContent } from '../../../protocol/api/files.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { DEFAULT_CONTENT_TYPE } from '../../../protocol/log/appends.js'
import { checkNotErasing } from '../../engine/operations/subjects/records.js'
import { reached } from '../../engine/read/reach.js'
import { defineEntityRoute } from '../../http/entity-route.js'
import { bodyPieces, entityAddress, param } from '../../http/input.js'
import { bodyOf } from '../../http/outbox.js'
import { defineRoute } from '../../http/route.js'
import { contentTypeOf, makeInert } from '../../http/uploads.js'
import { definePlugin, type Plugin, type PluginServer } from '../../plugins/plugin.js'
import type { Files } from './files.js'
import { remove } from './in-store.js'

export function files(store: Files, limits: Limits): Plugin {
  const routes = ({ store: records, queries, writer }: PluginServer) => [
    defineEntityRoute('POST /files', {
      id: 'upload',
      summary: 'Stores a file.',
      scope: ['send', 'chat'],
      takes: '*/*',
      statuses: [201],
      async handler({ c }) {
        const target = entityAddress(c)
        // The entity may be missing, and will then be its spawner's.
        const found = await records.streamAt(target)
        const { subject } = found ? reached(target, found) : c.get('caller')
        const mimeType = contentTypeOf(c, limits) ?? DEFAULT_CONTENT_TYPE
        const pieces = notEmpty(bodyPieces(c, limits, 'fileBytes'))
        const place = { workspace: target.workspace, url: target.path, subject }
        async function confirm(): Promise<void> {
          await writer.commit((draft) => checkNotErasing(draft, place), {
            workspace: place.workspace,
          })
          await c.get('confirm')({ now: true })
          if (found) reached(target, await records.stream(found.id))
        }
        return { file: await store.save(place, { pieces, mimeType }, { confirm }), mimeType }
      },
    }),

    defineEntityRoute('GET /files/:name', {
      id: 'download',
      summary: 'A stored file.',
      scope: ['read', 'chat'],
      reply: '*/*',
      async handler({ c }) {
        const target = entityAddress(c)
        const { workspace, path, caller } = target
        const name = param(c, 'name')
        const reference = `${path}/${name}`
        const { owner, kind } = parseFileReference(reference)
        const subject = caller?.isEndUser ? caller.subject : undefined
        // An end user's own file outlives its entity. One with no owner is theirs only through that.
        if (subject !== undefined && !owner) await queries.entity(target)
        const isHidden = subject !== undefined && kind === 'result'
        const file = isHidden
          ? undefined
          : await store.open({ workspace, url: path, subject }, reference)
        if (!file) throw new WakelogError('FILE_NOT_FOUND', `${path} has no file ${quote(name)}.`)
        makeInert(c)
        c.header('Cache-Control', 'no-store')
        const headers = { 'Content-Type': file.mimeType, 'Content-Length': String(file.size) }
        return c.body(bodyOf(piecesOf(file)), 200, headers)
      },
    }),

    defineRoute('POST /v1/files/prune', {
      id: 'pruneFiles',
      summary: 'Deletes the files that nothing refers to.',
      handler: () => store.prune(),
    }),
  ]
  return definePlugin({
    name: 'files',
    routes,
    hooks: { erase: (owner) => store.erase(owner), expire: remove },
  })
}

async function* notEmpty(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let size = 0
  for await (const piece of pieces) {
    size += piece.length
    yield piece
  }
  if (size === 0) throw new WakelogError('INVALID_VALUE', 'The file is empty.')
}

async function* piecesOf({ pieces }: FileContent): AsyncGenerator<Uint8Array, void> {
  yield* pieces
}
