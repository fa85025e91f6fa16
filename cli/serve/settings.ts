import { isObject } from '../../support/json.js'
import type { AgentsConfig } from '../../runtime/config.js'

/** What may be said of a server on the command line. */
export interface ServerFlags {
  port?: number
  host?: string
  data?: string
  databaseUrl?: string
  token?: string
  threads?: number
}

/** A flag wins over the config. */
export function withFlags(config: AgentsConfig, flags: ServerFlags): AgentsConfig {
  return {
    ...config,
    port: flags.port ?? config.port,
    host: flags.host ?? config.host,
    threads: flags.threads ?? config.threads,
    mcp: withMcpFiles(config.mcp),
    dataDir: flags.data ?? config.dataDir,
    databaseUrl: flags.databaseUrl ?? config.databaseUrl,
    token: flags.token ?? config.token ?? (process.env.AGENTS_TOKEN || undefined),
  }
}

/** Commands read `mcp.json` unless the config says not to. Anything but an object is left to be refused. */
export function withMcpFiles(mcp: AgentsConfig['mcp']): AgentsConfig['mcp'] {
  return isObject(mcp ?? {}) ? { configFiles: true, ...mcp } : mcp
}
