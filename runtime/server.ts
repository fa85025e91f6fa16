/** `wakelog/server` */
import type { Auth } from '../protocol/api/access.js'
import { systemClock } from '../support/clock.js'
import type { AgentsConfig } from './config.js'
import { createJwtAuth } from './http/access/jwt/auth.js'
import type { JwtAuthOptions, JwtPayload } from './http/access/jwt/options.js'
import { createLogger } from './logger.js'
import { outboundFetch } from './network/fetch.js'
import { createServer, type AgentsServer } from './node-server.js'

export type { AgentsConfig, AgentsServer, JwtAuthOptions, JwtPayload }
export { outboundFetch }
export { mountAgentsServer, type MountConfig, type MountedServer } from './mount.js'
export { openRuns, type LocalRuns } from './local-runs.js'

/** Does what `agents start` does, in your own process. */
export function createAgentsServer(config: AgentsConfig = {}): AgentsServer {
  return createServer(config)
}

/** An `auth` for the bearer tokens of a provider that publishes a JWKS, such as Clerk or Auth0. */
export function jwtAuth(options: JwtAuthOptions): Auth {
  const deps = { fetch: outboundFetch, clock: systemClock, logger: createLogger() }
  return createJwtAuth(options, deps)
}
