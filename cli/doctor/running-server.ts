import { createCalls, type Calls } from '../../client/calls.js'
import { Transport } from '../../client/transport.js'
import { hasCode } from '../../protocol/errors.js'
import { serverUrl } from '../../protocol/api/urls.js'
import type { Settings } from '../../runtime/config.js'
import { fetchJson } from '../fetch.js'

const TIMEOUT_MS = 3000

/** The Wakelog server that has the config's port, if one has. */
export async function runningServer({ host, port, token }: Settings): Promise<Calls | undefined> {
  if (!port) return undefined
  const clientWith = (shown?: string) =>
    createCalls(
      new Transport({
        baseUrl: serverUrl(host, port),
        token: shown,
        retryMs: 0,
        fetch: (url, init) => fetchJson(url, { ...init, signal: AbortSignal.timeout(TIMEOUT_MS) }),
      }),
    )

  // The token is sent only once the port has answered as a Wakelog server does.
  const isOurs = await clientWith()
    .types()
    .then(Array.isArray, (error: unknown) => hasCode(error, 'UNAUTHORIZED'))
  return isOurs ? clientWith(token) : undefined
}
