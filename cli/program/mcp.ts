/** The commands for MCP servers. */
import { collect, type AgentsCommand } from './command.js'

export function addMcpCommands(program: AgentsCommand): void {
  const mcp = () => import('../commands/mcp.js')
  const servers = program
    .add('mcp', 'list the MCP servers, with their status')
    .example('mcp')
    .runs(mcp, 'list')
    .option('--json', 'print JSON')
  servers
    .add('tools [server]', 'list the tools that agents get')
    .example('mcp tools github')
    .runs(mcp, 'tools')
  servers
    .add('authorize <server>', 'sign in to a server')
    .example('mcp authorize github')
    .runs(mcp, 'authorize')
    .option('--no-wait', 'print the address, and do not wait for the sign-in')
  for (const [name, description] of [
    ['reconnect', 'open a new connection'],
    ['disable', 'take a server out of use'],
    ['enable', 'put a server back in use'],
  ] as const)
    servers.add(`${name} <server>`, description).example(`mcp ${name} github`).runs(mcp, name)
  servers
    .add('serve', 'offer the entities to an MCP client, over standard input and output')
    .example('mcp serve')
    .runs(() => import('../commands/mcp-serve.js'))
  servers
    .add('import [files...]', "copy servers from Claude's and Cursor's configs into mcp.json")
    .example('mcp import --dry-run')
    .runs(() => import('../commands/mcp-import.js'))
    .option('--global', 'write the global mcp.json')
    .option('--only <server>', 'just this server; may be repeated', collect)
    .option('--dry-run', 'show what would be added')
}
