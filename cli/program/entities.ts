/** The commands that make entities, talk to them and look at them. */
import { Option, type Command } from 'commander'
import { entityStatuses } from '../../protocol/api/entities.js'
import { collect, command, pick } from './command.js'

export function addEntityCommands(program: Command): void {
  command(
    program,
    'spawn <entity>',
    'create an entity',
    `spawn /chat/a --message "Hello" --tag team=red`,
    () => import('../commands/spawn.js'),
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
    () => import('../commands/send.js'),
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
    () => import('../commands/observe.js'),
  )
    .option('--from <offset>', 'start after this offset, or "now"')
    .option('--json', 'print one event a line')
    .option('--no-follow', 'stop at the end')

  command(
    program,
    'chat <entity>',
    'talk to an entity, spawning it if it is missing',
    'chat /chat/a',
    () => import('../commands/chat.js'),
  )
    .option('--args <json>', 'the arguments to spawn it with: JSON or @file')
    .option('--type <type>', 'the type of the messages')

  command(
    program,
    'ps',
    'list entities, most recently active first',
    'ps --type chat --status running',
    () => import('../commands/ps.js'),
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
    () => import('../commands/inspect.js'),
  ).option('--json', 'print JSON')

  command(
    program,
    'kill <entity>',
    'stop an entity and its descendants for good, keeping their timelines',
    'kill /chat/a --purge',
    () => import('../commands/kill.js'),
  ).option('--purge', 'erase it too, and free its id')

  command(
    program,
    'run [task...]',
    'do one task and print its answer: on the server that is named, or else in this process',
    'run Sum up README.md --tools read',
    () => import('../commands/run.js'),
  )
    .option('--jsonl', 'take calls as JSON lines on standard input, and print events')
    .option('--json', 'print the whole response')
    .option('--id <runId>', 'starting it twice is one run; with no task, wait for that run')
    .option('--answer <json>', 'resume the paused run with this --id')
    .option('--model <name>', 'the model')
    .option('--provider <name>', "the model's provider")
    .option('--tools <names>', 'only these tools, with commas between')
    .option('--schema <json>', 'what the answer must fit: JSON Schema, or @file')
    .option('--plan', 'have a planner split the task into steps')
    .option('--options <json>', 'any other options of a run: JSON, or @file')
    .option('--config <file>', 'run in this process, with this config')
    .option('--data <folder>', 'run in this process, and keep the run here (default: in memory)')

  const types = () => import('../commands/types.js')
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
}
