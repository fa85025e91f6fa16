/** The commands and their flags. Each command's code is loaded only when it runs. */
import { manifest } from './own-package.js'
import { AgentsCommand } from './program/command.js'
import { addControlCommands } from './program/control.js'
import { addEntityCommands } from './program/entities.js'
import { addMcpCommands } from './program/mcp.js'
import { addOperatorCommands } from './program/operations.js'
import { addSetUpCommands, addStartCommands } from './program/starting.js'
import { oneLine } from './terminal.js'

export function createProgram(): AgentsCommand {
  const program = new AgentsCommand('agents')
    .description('Runs Wakelog entities, and talks to them.')
    .version(manifest.version)
    .option('--url <url>', 'the server (default: AGENTS_URL, or http://127.0.0.1:4437)')
    .option(
      '--workspace <name>',
      "for the operator's token (default: AGENTS_WORKSPACE, or default)",
    )
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(`${oneLine(text)}\n`) })
    .exitOverride()

  addSetUpCommands(program.commandsGroup('Setting up:'))
  addStartCommands(program.commandsGroup('Running a server:'))
  addEntityCommands(program.commandsGroup('Entities:'))
  addControlCommands(program.commandsGroup('Stepping in:'))
  addMcpCommands(program.commandsGroup('Operating:'))
  addOperatorCommands(program)
  program.helpCommand('help [command]', 'show the flags of a command, and an example')
  return program.example('init my-app', 'start --watch', 'send /chat/a Hello --spawn --wait')
}
