import { once } from 'node:events'
import { serveStdio } from '@modelcontextprotocol/server/stdio'
import { createAgentsClient } from '../../client/client.js'
import { createMcpServer } from '../../runtime/features/mcp/server/serve.js'
import { serverOf, type GlobalOptions } from '../connect.js'

/** For an MCP client that can only start a command. It ends when its input does. */
export async function run(options: GlobalOptions): Promise<void> {
  const { identity = 'mcp', ...server } = serverOf(options)
  const client = createAgentsClient({ ...server, identity, retryMs: 0 })
  const serving = serveStdio(() => createMcpServer(client))
  await once(process.stdin, 'end')
  await serving.close()
}
