import type { McpAction, McpServerInfo, McpSnapshot } from '../runtime/features/mcp/wire.js'
import type { Transport } from './transport.js'

export interface McpControls {
  /** The MCP servers that agents can use, with their status and tools. */
  mcpServers(): Promise<McpSnapshot>
  /** Gives the server once it has settled. After `authorize`, send a person to its `authUrl`. */
  controlMcpServer(name: string, action: McpAction): Promise<McpServerInfo>
}

export function createMcpControls(transport: Transport): McpControls {
  return {
    mcpServers: () => transport.json('/v1/mcp/servers'),
    controlMcpServer: (name, action) =>
      transport.json(`/v1/mcp/servers/${encodeURIComponent(name)}/${action}`, { method: 'POST' }),
  }
}
