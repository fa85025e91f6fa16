/** The candidates that only a server knows. */
import type { Calls } from '../../client/calls.js'
import { connect, type GlobalOptions } from '../connect.js'
import { fetchJson } from '../fetch.js'

export type Candidate = [value: string, description: string]

/** Short, because a person is waiting at a prompt. */
const TIMEOUT_MS = 2000
const MOST_ENTITIES = 1000

export async function fromServer(
  kind: string,
  last: string,
  options: GlobalOptions,
): Promise<Candidate[]> {
  const client = connect(options, {
    fetch: (url, init) => fetchJson(url, { ...init, signal: AbortSignal.timeout(TIMEOUT_MS) }),
  })
  switch (kind) {
    case 'entity':
    case 'new entity':
      return entityUrls(client, last, kind === 'new entity')
    case 'type':
      return (await client.types()).map(({ name, description = '' }) => [name, description])
    case 'request':
      return (await client.requests()).map(({ id, entityUrl }) => [id, entityUrl])
    case 'server':
      return (await client.mcpServers()).servers.map(({ name, status }) => [name, status])
    default:
      return []
  }
}

/** The most recently active entities that fit, or else the types. The first slash is as it was typed. */
async function entityUrls(client: Calls, last: string, isNew: boolean): Promise<Candidate[]> {
  const start = last === '' || last.startsWith('/') ? 0 : 1
  const type = /^\/?([^/]+)\//.exec(last)?.[1]
  const { entities = [] } = isNew ? {} : await client.list({ type, limit: MOST_ENTITIES })
  const urls = entities.map(({ url, status }): Candidate => [url.slice(start), status])
  if (type || urls.some(([url]) => url.startsWith(last))) return urls

  const types = await client.types()
  return types.map(({ name, description = '' }) => [`/${name}/`.slice(start), description])
}
