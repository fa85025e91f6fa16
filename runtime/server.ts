/** `wakelog/server` */
import type { AgentsConfig } from './config.js'
import { createServer, type AgentsServer } from './node-server.js'

export type { AgentsConfig, AgentsServer }
export { outboundFetch } from './network/fetch.js'
export { openRuns, type LocalRuns } from './local-runs.js'

/** Does what `agents start` does, in your own process. */
export function createAgentsServer(config: AgentsConfig = {}): AgentsServer {
  return createServer(config)
}
