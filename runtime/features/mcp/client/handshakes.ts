/**
 * The ways to open a connection, and which to try after one has failed. The words are the
 * specification's: a modern server speaks revision 2026-07-28, and a legacy one needs `initialize`.
 */
import type { Fault } from '../errors.js'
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

/** The handshakes to try, in order. Each but the first follows from the fault of the one before. */
export function* handshakes(settings: ServerSettings): Generator<Handshake, void, Fault> {
  const first = firstHandshake(settings)
  const { transport } = first
  let fault = yield first

  if (first.protocol === 'auto') {
    // A legacy server may crash, hang or refuse on a request that comes before `initialize`.
    if (mayBeUpset(transport, fault)) fault = yield { transport, protocol: 'legacy' }
    // A modern one may have been too slow to start, or away, when it was first asked.
    if (insistsOnModern(fault)) return void (yield { transport, protocol: 'modern' })
  }
  const isRefused = [400, 404, 405].includes(fault.about.status ?? 0) && !insistsOnModern(fault)
  if (isRefused && !settings.transport && settings.protocol !== 'modern')
    yield { transport: 'sse', protocol: 'legacy' }
}

function insistsOnModern({ about }: Fault): boolean {
  return about.code === UNSUPPORTED_PROTOCOL_VERSION
}

function mayBeUpset(transport: TransportName, fault: Fault): boolean {
  const lacksCredentials = fault.kind === 'auth_unavailable' && fault.about.status !== 403
  // Over HTTP each request stands alone, but one can leave a process deaf to all that follow.
  const isAway = (fault.kind === 'timeout' && transport !== 'stdio') || fault.about.undelivered
  return !lacksCredentials && !isAway && !insistsOnModern(fault)
}
