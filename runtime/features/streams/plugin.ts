/** General Durable Streams, which callers create and write themselves. */
import { WakelogError } from '../../../protocol/errors.js'
import type { Append, Appended } from './appending.js'
import { feedOf } from './feed.js'
import { offsetAt } from './positions.js'
import type { GeneralRecord } from '../../store/records/streams.js'
import type { RouteContext } from '../../http/input.js'
import { forkedPath, readAppend, readCreation, streamAddress, streamPath } from './input.js'
import { describeEnd, offsetQuery, serveFeed, streamRead } from '../../http/streams.js'
import { makeInert } from '../../http/uploads.js'
import { defineRoute, type Route } from '../../http/route.js'
import { definePlugin, type PluginServer } from '../../plugins/plugin.js'
import { GeneralStreams } from './general-streams.js'
import { fireExpiry } from './lifetime.js'

export const generalStreams = definePlugin({
  name: 'streams',
  routes,
  hooks: { expire: fireExpiry },
})

const PATH = '/v1/stream/:path{.+}'
const reach: Route['reach'] = ({ c }) => [streamPath(c), forkedPath(c)]
const write = { scope: 'send', reach, takes: '*/*', reply: '*/*' } as const

function routes(server: PluginServer): Route[] {
  const { limits, longPolls } = server
  const streams = new GeneralStreams(server)

  function begin(c: RouteContext) {
    makeInert(c)
    return streamAddress(c, limits)
  }

  return [
    defineRoute(`PUT ${PATH}`, {
      ...write,
      id: 'createStream',
      summary: 'Creates a Durable Stream.',
      statuses: [200, 201],
      async handler({ c }) {
        const { record, created } = await streams.create(begin(c), await readCreation(c, limits))
        if (created) c.header('Location', c.req.url.replace(/\?.*/, ''))
        return describe(c, record, created ? 201 : 200)
      },
    }),

    defineRoute(`POST ${PATH}`, {
      ...write,
      id: 'appendToStream',
      summary: 'Appends to a Durable Stream, or closes it.',
      statuses: [200, 204],
      async handler({ c }) {
        const address = begin(c)
        const append = await readAppend(c, limits)
        return acknowledge(c, append, await streams.append(address, append))
      },
    }),

    defineRoute(`GET ${PATH}`, {
      ...streamRead,
      id: 'readStream',
      summary: 'Reads a Durable Stream.',
      reach,
      async handler({ c }) {
        const record = await streams.find(begin(c))
        if (c.req.method === 'HEAD') return describe(c, record, 200)

        const offset = offsetQuery(c)
        if (offset === undefined && c.req.query('live')) {
          const message = 'A live read needs an "offset". Use -1 for the start, or "now".'
          throw new WakelogError('INVALID_OFFSET', message)
        }
        return serveFeed(c, feedOf(streams, record, offset ?? '-1'), longPolls)
      },
    }),

    defineRoute(`DELETE ${PATH}`, {
      id: 'deleteStream',
      summary: 'Deletes a Durable Stream.',
      scope: 'admin',
      reach,
      statuses: [204],
      handler: ({ c }) => streams.delete(begin(c)),
    }),
  ]
}

function describe(c: RouteContext, record: GeneralRecord, status: 200 | 201): Response {
  const { contentType, ttl, expiresAt, closed } = record
  describeEnd(c, { offset: offsetAt(record, record.length), closed })
  if (ttl !== undefined) c.header('Stream-TTL', String(ttl))
  if (expiresAt !== undefined) c.header('Stream-Expires-At', expiresAt)
  return c.body(null, status, { 'Content-Type': contentType, 'Cache-Control': 'no-store' })
}

function acknowledge(c: RouteContext, { data, producer }: Append, appended: Appended): Response {
  const { verdict, progress } = appended
  describeEnd(c, appended)
  if (progress) {
    c.header('Producer-Epoch', String(progress.epoch))
    c.header('Producer-Seq', String(progress.seq))
  }

  switch (verdict) {
    case 'stored':
      return c.body(null, producer && data ? 200 : 204)
    case 'repeated':
      return c.body(null, 204)
    case 'closed':
      throw new WakelogError('STREAM_CLOSED', 'The stream is closed, and takes nothing more.')
    case 'fenced': {
      const message = `The producer has gone on to epoch ${progress?.epoch}, so epoch ${producer?.epoch} may no longer write.`
      throw new WakelogError('STALE_PRODUCER', message)
    }
    case 'gap': {
      const expected = progress ? progress.seq + 1 : 0
      c.header('Producer-Expected-Seq', String(expected))
      c.header('Producer-Received-Seq', String(producer?.seq))
      const message = `Producer-Seq is ${producer?.seq}, but ${expected} has not arrived. Send that first.`
      throw new WakelogError('STREAM_CONFLICT', message)
    }
  }
}
