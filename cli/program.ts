/** The commands and their flags. Each command's code is loaded only when it runs. */
import { createRequire } from 'node:module'
import { Command, InvalidArgumentError, Option } from 'commander'
import { entityStatuses } from '../protocol/entities.js'
import { oneLine } from './terminal.js'

/** What a command's module exports. */
interface Action {
  run(...args: never[]): Promise<void>
}

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('wakelog/package.json') as { version: string }
  const program = new Command('agents')
    .description('Runs Wakelog entities, and talks to them.')
    .version(version)
    .option('--url <url>', 'the server (default: AGENTS_URL, or http://127.0.0.1:4437)')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(`${oneLine(text)}\n`) })
    .exitOverride()

  /** The action gets the command's arguments, then its options together with the global ones. */
  function command(
    parent: Command,
    usage: string,
    description: string,
    example: string,
    load: () => Promise<Action>,
  ): Command {
    const added = parent.command(usage).description(description)
    return added.addHelpText('after', `\nExample:\n  agents ${example}`).action(async () => {
      const action = await load()
      await action.run(
        ...([...(added.processedArgs as unknown[]), added.optsWithGlobals()] as never[]),
      )
    })
  }

  command(
    program,
    'start [config]',
    'start the server',
    'start agents.config.ts --port 5000',
    () => import('./commands/start.js'),
  )
    .option('--port <number>', 'the port, or 0 for a free one (default: 4437)', port)
    .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
    .option('--data <folder>', 'where the data is kept (default: .agents)')
    .option('--token <token>', 'what callers must show (default: AGENTS_TOKEN)')

  command(
    program,
    'spawn <entity>',
    'create an entity',
    `spawn /chat/a --message "Hello" --tag team=red`,
    () => import('./commands/spawn.js'),
  )
    .option('--args <json>', 'its arguments: JSON, @file, or - for standard input')
    .option('--message <text>', 'its first message')
    .option('--tag <key=value>', 'a tag; may be repeated', collect)
    .option('--json', 'print the entity as JSON')

  command(
    program,
    'send <entity> <words...>',
    'send a message; - reads it from standard input',
    'send /chat/a What is 6 times 7? --wait',
    () => import('./commands/send.js'),
  )
    .option('--json', 'the words are the payload as JSON, or @file')
    .option('--type <type>', 'the message type')
    .option('--wait', 'print the answer, and exit with 1 if it failed')
    .option('--after <duration>', 'deliver it later, such as 2h')
    .option('--steer', 'join the run that is in progress')
    .option('--spawn', 'create the entity if it is missing')
    .option('--key <key>', 'an idempotency key: sending it again changes nothing')

  command(
    program,
    'observe <entity>',
    "show an entity's timeline as it grows",
    'observe /chat/a',
    () => import('./commands/observe.js'),
  )
    .option('--from <offset>', 'start after this offset, or "now"')
    .option('--json', 'print one event a line')
    .option('--no-follow', 'stop at the end')

  command(
    program,
    'ps',
    'list entities, most recently active first',
    'ps --type chat --status running',
    () => import('./commands/ps.js'),
  )
    .option('--type <type>', 'only of this type')
    .addOption(new Option('--status <status>', 'only with this status').choices(entityStatuses))
    .option('--parent <entity>', 'only the children of this entity')
    .option('--tag <key=value>', 'only with this tag; may be repeated', collect)
    .option('--all', 'all of them, not only the first 100')
    .option('--json', 'print JSON')

  command(
    program,
    'inspect <entity>',
    'show an entity and its state',
    'inspect /counter/a',
    () => import('./commands/inspect.js'),
  ).option('--json', 'print JSON')

  command(
    program,
    'kill <entity>',
    'stop an entity and its descendants for good, keeping their timelines',
    'kill /chat/a --purge',
    () => import('./commands/kill.js'),
  ).option('--purge', 'erase it too, and free its id')

  const control = () => import('./commands/control.js')
  command(
    program,
    'cancel <entity>',
    'end the current work of an entity and its descendants',
    'cancel /chat/a',
    pick(control, 'cancel'),
  )
  command(
    program,
    'pause <entity>',
    'hold an entity; its messages queue',
    'pause /chat/a',
    pick(control, 'pause'),
  )
  command(
    program,
    'resume <entity>',
    'let a paused entity go on',
    'resume /chat/a',
    pick(control, 'resume'),
  )
  command(
    program,
    'retry <entity> [message]',
    'run a failed wake again, by default the last',
    'retry /order/a --wait',
    pick(control, 'retry'),
  ).option('--wait', 'print the answer, and exit with 1 if it failed')
  command(
    program,
    'fork <entity> [new-id]',
    'copy an entity as it stood after a message',
    'fork /chat/a b',
    pick(control, 'fork'),
  ).option('--at <message>', 'the id of that message (default: the last)')

  const requests = () => import('./commands/requests.js')
  command(
    program,
    'requests [entity]',
    'list the open requests',
    'requests /chat/a',
    pick(requests, 'list'),
  ).option('--json', 'print JSON')
  command(
    program,
    'approve <request>',
    'approve a request, or answer it',
    'approve req-1-12',
    pick(requests, 'approve'),
  )
    .option('--args <json>', "in place of a tool call's arguments")
    .option('--result <json>', 'the answer to a request that is no approval')
  command(
    program,
    'deny <request> [reason...]',
    'deny a request',
    'deny req-1-12 not today',
    pick(requests, 'deny'),
  ).option('--reason <text>', 'why')

  command(
    program,
    'schedules [entity]',
    'list schedules, with the time each fires next',
    'schedules',
    () => import('./commands/schedules.js'),
  ).option('--json', 'print JSON')

  const types = () => import('./commands/types.js')
  const list = command(
    program,
    'types',
    'list the entity types',
    'types',
    pick(types, 'list'),
  ).option('--json', 'print JSON')
  command(
    list,
    'inspect <name>',
    "show a type's schemas",
    'types inspect chat',
    pick(types, 'inspect'),
  )
  command(
    list,
    'delete <name>',
    'forget a type that a worker registered',
    'types delete chat',
    pick(types, 'remove'),
  )

  return program
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65536) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 0 to 65535.')
}

/** One command of a module that holds several. */
function pick<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, Action['run']>>,
  name: Name,
): () => Promise<Action> {
  return async () => ({ run: (await load())[name] })
}
