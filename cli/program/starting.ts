/** The commands that set a project up, and that start and stop servers. */
import { InvalidArgumentError } from 'commander'
import type { AgentsCommand } from './command.js'

export function addSetUpCommands(program: AgentsCommand): void {
  program
    .add('init [folder]', 'make a small project, by default in my-app')
    .example('init my-app --react')
    .runs(() => import('../commands/init.js'))
    .option('--react', 'with a chat page')
    .option('--no-install', 'do not run npm install')

  const doctor = program
    .add('doctor [config]', 'check what "agents start" needs, and say what to do')
    .example('doctor --port 5000')
    .runs(() => import('../commands/doctor.js'))
  withServerFlags(doctor)
    .option('--live', 'also make one small call to the model, which may cost money')
    .option('--json', 'print JSON')

  const completion = program
    .add(
      'completion <shell>',
      'print a script that completes commands and entities: bash, zsh or fish',
    )
    .example('completion fish > ~/.config/fish/completions/agents.fish')
    .runs(() => import('../commands/completion.js'))
  completion.registeredArguments[0]?.choices(['bash', 'zsh', 'fish'])

  // What those scripts call, with the words so far after "--".
  program.command('__complete [words...]', { hidden: true }).action(async (words: string[]) => {
    await (await import('../completion/candidates.js')).printCandidates(program, words)
  })
}

export function addStartCommands(program: AgentsCommand): void {
  const start = program
    .add('start [config]', 'start the server')
    .example('start agents.config.ts --port 5000 --watch')
    .runs(() => import('../commands/start.js'))
  withServerFlags(start)
    .option('--threads <number>', 'run handlers in this many threads (default: 0)', count)
    .option('--watch', 'start again when the code or .env changes, keeping all state')
    .option('--detach', 'run in the background, until "agents stop"')

  program
    .add(
      'check [config]',
      "before a deploy, say what this code would do to a server's waiting work",
    )
    .example('check --url https://agents.example.com')
    .runs(() => import('../commands/check.js'))
    .option('--type <type>', 'only the wakes of this type')
    .option('--json', 'print JSON')

  program
    .add('stop', 'stop the server that was started here with --detach')
    .example('stop')
    .runs(() => import('../commands/stop.js'))
    .option('--data <folder>', 'the --data that it was started with')

  const quickstart = program
    .add(
      'quickstart',
      'start a server with a counter, a chat and the built-in types, and say what to try',
    )
    .example('quickstart')
    .runs(() => import('../commands/quickstart.js'))
  withServerFlags(quickstart)

  program
    .add('start-builtin [config]', 'run the built-in types in this folder, as a worker of a server')
    .example('start-builtin --url https://agents.example.com')
    .runs(() => import('../commands/start-builtin.js'))

  // The processes behind --watch, --detach and check.
  program.command('__serve', { hidden: true }).action(async () => {
    await (await import('../serve/child.js')).serveForSupervisor()
  })
  program.command('__supervise', { hidden: true }).action(async () => {
    await (await import('../serve/detach.js')).superviseDetached()
  })
  program.command('__check', { hidden: true }).action(async () => {
    await (await import('../check/child.js')).checkForParent()
  })
}

function withServerFlags(described: AgentsCommand): AgentsCommand {
  return described
    .option('--port <number>', 'the port, or 0 for a free one (default: 4437)', port)
    .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
    .option('--data <folder>', 'where the data is kept (default: .agents)')
    .option(
      '--database-url <url>',
      'keep it in Postgres, as a node of a cluster (default: DATABASE_URL)',
    )
    .option('--token <token>', 'what callers must show (default: AGENTS_TOKEN)')
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65536) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 0 to 65535.')
}

function count(text: string): number {
  if (/^\d+$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Give a whole number, such as 2.')
}
