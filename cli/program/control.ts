/** The commands that control entities, answer requests and list schedules. */
import type { Command } from 'commander'
import { command, pick } from './command.js'

export function addControlCommands(program: Command): void {
  const control = () => import('../commands/control.js')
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

  const requests = () => import('../commands/requests.js')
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
    () => import('../commands/schedules.js'),
  ).option('--json', 'print JSON')
}
