import type { Host } from '../handler/host.js'
import type { ModelOption } from './providers/provider.js'
import type { ToolProvider } from './tools/sources.js'

/** What agents need from the place that they run in, beyond what every handler does. */
export interface AgentHost extends Host {
  env: Record<string, string | undefined>
  /** Makes the requests of the built-in model providers. The default is the platform's `fetch`. */
  fetch?: typeof fetch
  /** The model of an agent that names none. */
  model?: ModelOption
  /** What stands behind the tool sources of agents, such as `mcp.tools()`. */
  toolProviders?: Record<string, ToolProvider>
}
