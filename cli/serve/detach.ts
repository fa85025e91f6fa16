/** `agents start --detach`: a supervisor that outlives the command and its terminal. */
import { once } from 'node:events'
import { mkdirSync, openSync } from 'node:fs'
import { WakelogError } from '../../protocol/errors.js'
import { forkCommand } from '../fork-command.js'
import { withProgress } from '../progress.js'
import { print, say } from '../terminal.js'
import { listenForStop, callSupervisor, detachedFiles } from './control.js'
import type { Job } from './server-process.js'
import { stopOnSignal } from './signals.js'
import { Supervisor } from './supervisor.js'

type Start = Awaited<Supervisor['first']>

/** Returns once the server listens, and fails as `agents start` would if it does not. */
export async function detach(job: Job): Promise<void> {
  const { data } = job.flags
  const { folder, contact, log } = detachedFiles(data)
  const stopCommand = `"agents stop${data === undefined ? '' : ` --data ${data}`}"`
  const running = await callSupervisor(contact)
  if (running) {
    running.close()
    const message = `A server that was detached here is running on ${running.url}. Run ${stopCommand} first, or choose another folder with --data.`
    throw new WakelogError('DATA_IN_USE', message)
  }

  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const output = openSync(log, 'a', 0o600)
  const child = forkCommand('__supervise', job, {
    detached: true,
    stdio: ['ignore', output, output, 'ipc'],
  })
  const answer = Promise.race([once(child, 'message'), once(child, 'disconnect')])
  const [{ url, failure = 'The server ended before it had started.' } = {}] = (await withProgress(
    'Starting',
    answer,
  )) as [Start?]
  if (child.connected) child.disconnect()
  if (!url) throw new WakelogError('INVALID_CONFIG', `${failure} Its log is ${log}.`)

  child.unref()
  print(`Wakelog is listening on ${url}`)
  say(`It runs in the background until ${stopCommand}. Its log is ${log}.`)
}

export async function superviseDetached(): Promise<void> {
  const [job] = (await once(process, 'message')) as [Job]
  const supervisor = new Supervisor(job)
  const stop = () => supervisor.stop()
  stopOnSignal(stop)

  // If the command is interrupted during a slow start, no unknown server is left running.
  const giveUp = () => void stop()
  process.once('disconnect', giveUp)
  const start = await supervisor.first
  if (start.url) {
    await listenForStop(detachedFiles(job.flags.data).contact, start.url, giveUp)
    process.off('disconnect', giveUp)
  }
  await new Promise((sent) => process.send?.(start, undefined, undefined, sent))
  await supervisor.ended
  process.exit()
}
