/**
 * The ways to open a connection, and which to try after one has failed. The words are the
 * specification's: a modern server speaks revision 2026-07-28, and a legacy one needs `initialize`.
 */
import type { McpError } from '../errors.js'
import type { ServerSettings } from '../config/settings.js'

type TransportName = NonNullable<ServerSettings['transport']>

export interface Handshake {
  transport: TransportName
  /** `auto` asks the server with `server/discover`, and goes on as `legacy` if it is not understood. */
  protocol: NonNullable<ServerSettings['protocol']>
}

const UNSUPPORTED_PROTOCOL_VERSION = -32022

export function firstHandshake(settings: ServerSettings): Handshake {
  const { command, transport = command ? 'stdio' : 'http', protocol = 'auto' } = settings
  return { transport, protocol: transport === 'sse' ? 'legacy' : protocol }
}

/** The handshakes to try, in order. `next()` is given the error of the one that has just failed. */
export function* handshakes(settings: ServerSettings): Generator<Handshake, void, McpError> {
  const first = firstHandshake(settings)
  const { transport } = first
  let failure = yield first

  if (first.protocol === 'auto') {
    // A legacy server may crash, hang or refuse on a request that comes before `initialize`.
    if (mayRejectDiscover(transport, failure)) failure = yield { transport, protocol: 'legacy' }
    // A modern server may have been starting, or unreachable, during the first attempt.
    if (insistsOnModern(failure)) return void (yield { transport, protocol: 'modern' })
  }
  const isRefused =
    [400, 404, 405].includes(failure.details.status ?? 0) && !insistsOnModern(failure)
  if (isRefused && !settings.transport && settings.protocol !== 'modern')
    yield { transport: 'sse', protocol: 'legacy' }
}

function insistsOnModern({ details }: McpError): boolean {
  return details.code === UNSUPPORTED_PROTOCOL_VERSION
}

function mayRejectDiscover(transport: TransportName, failure: McpError): boolean {
  const lacksCredentials = failure.kind === 'auth_unavailable' && failure.details.status !== 403
  // An HTTP timeout means an unreachable server. On stdio, `server/discover` may have hung it.
  const isUnreachable =
    (failure.kind === 'timeout' && transport !== 'stdio') || failure.details.undelivered
  return !lacksCredentials && !isUnreachable && !insistsOnModern(failure)
}
