/** The commands of whoever runs the server. */
import type { Command } from 'commander'
import { collect, command, pick, withExample } from './command.js'

export function addOperatorCommands(program: Command): void {
  const token = () => import('../commands/token.js')
  const tokens = withExample(
    program.command('token').description('make, list and revoke tokens'),
    'token create --scope read,send',
  )
  command(
    tokens,
    'create',
    'make a token for one workspace, and print it',
    'token create --workspace acme --scope read,send --prefix /chat/ann- --expires 12h',
    pick(token, 'create'),
  )
    .option(
      '--scope <scopes>',
      'some of read, send, approve, admin, worker (default: read)',
      collect,
    )
    .option('--prefix <url>', 'only the entities whose URL begins with this')
    .option('--expires <duration>', 'how long it lasts, such as 12h (default: for ever)')
    .option('--name <name>', 'what it is for')
    .option('--json', 'print JSON')
  command(tokens, 'list', 'list the tokens', 'token list', pick(token, 'list')).option(
    '--json',
    'print JSON',
  )
  command(
    tokens,
    'revoke <id>',
    'end a token at once',
    'token revoke wl_5f0c9a1e7b3d2468',
    pick(token, 'revoke'),
  )

  const backups = () => import('../commands/backup.js')
  command(
    program,
    'backup [to]',
    'copy a running server to a file, a folder or s3://bucket/key',
    'backup s3://acme/backups/',
    pick(backups, 'backup'),
  )
    .option('--data <folder>', 'copy the data folder of a server that is stopped')
    .option('--database-url <url>', 'copy this Postgres database directly')
  command(
    program,
    'restore <from>',
    'load a backup into an empty store',
    'restore monday.jsonl.gz --data .agents',
    pick(backups, 'restore'),
  )
    .option('--data <folder>', 'into this data folder (default: what "agents start" would use)')
    .option('--database-url <url>', 'into this Postgres database')
    .option('--check', 'only read it through, to see that it is sound')
  command(
    program,
    'migrate',
    "bring the stored data up to this version's format, without starting a server",
    'migrate --database-url postgres://localhost/agents',
    () => import('../commands/migrate.js'),
  )
    .option('--data <folder>', 'this data folder (default: what "agents start" would use)')
    .option('--database-url <url>', 'this Postgres database')
    .option('--check', 'change nothing, and exit with 1 if a migration is due')
  command(
    program,
    'prune',
    'delete the stored files that nothing refers to any more',
    'prune',
    pick(backups, 'prune'),
  )
}
