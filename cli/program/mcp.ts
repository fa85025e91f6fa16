/** The commands for MCP servers. */
import type { Command } from 'commander'
import { collect, command, pick } from './command.js'

export function addMcpCommands(program: Command): void {
  const mcp = () => import('../commands/mcp.js')
  const servers = command(
    program,
    'mcp',
    'list the MCP servers, with their status',
    'mcp',
    pick(mcp, 'list'),
  ).option('--json', 'print JSON')
  command(
    servers,
    'tools [server]',
    'list the tools that agents get',
    'mcp tools github',
    pick(mcp, 'tools'),
  )
  command(
    servers,
    'authorize <server>',
    'sign in to a server',
    'mcp authorize github',
    pick(mcp, 'authorize'),
  ).option('--no-wait', 'print the address, and do not wait for the sign-in')
  for (const [name, description] of [
    ['reconnect', 'open a new connection'],
    ['disable', 'take a server out of use'],
    ['enable', 'put a server back in use'],
  ] as const)
    command(servers, `${name} <server>`, description, `mcp ${name} github`, pick(mcp, name))
  command(
    servers,
    'serve',
    'offer the entities to an MCP client, over standard input and output',
    'mcp serve',
    () => import('../commands/mcp-serve.js'),
  )
  command(
    servers,
    'import [files...]',
    "copy servers from Claude's and Cursor's configs into mcp.json",
    'mcp import --dry-run',
    () => import('../commands/mcp-import.js'),
  )
    .option('--global', 'write the global mcp.json')
    .option('--only <server>', 'just this server; may be repeated', collect)
    .option('--dry-run', 'show what would be added')
}
