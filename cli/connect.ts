import { createAgentsClient, type AgentsClient } from '../client/client.js'

/** The options that every command has. */
export interface GlobalOptions {
  url?: string
}

/** How long a command waits for a server that it has already reached to come back. */
const RESTART_MS = 60_000

/** A client that gives up at once if no server is there, unless the caller knows that one was. */
export function connect({ url }: GlobalOptions, { patient = false } = {}): AgentsClient {
  const { env } = process
  const address = url || env.AGENTS_URL || env.ELECTRIC_AGENTS_URL || undefined
  return createAgentsClient({
    baseUrl: address && /^[\w.-]+:\d+\/?$/.test(address) ? `http://${address}` : address,
    token: env.AGENTS_TOKEN || undefined,
    identity: env.AGENTS_IDENTITY || env.ELECTRIC_AGENTS_IDENTITY || undefined,
    retryMs: patient ? RESTART_MS : 0,
  })
}
