/** Runs one command in a process group of its own, which ends with it. */
import { spawn, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { systemClock, waitAtMost } from '../../support/clock.js'
import { signalGroup } from '../../support/processes.js'

/** How long processes have to end by themselves after SIGTERM. */
const GRACE_MS = 1000

/**
 * The script leaves a watchdog in the process group, which kills the group when a pipe from this
 * process closes, so a command does not outlive a killed server. Output goes through `cat` because
 * Node's pipes are sockets, on which `> /dev/stderr` fails. Only these two ignore SIGTERM.
 */
const LAUNCHER = `trap '' TERM
( (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & )
exec 3<&- > >(exec cat) 2>&1
trap - TERM
exec "$BASH" -c "$1" bash`

export interface Command {
  command: string
  cwd: string
  env: Record<string, string | undefined>
  /** Ends the command early. */
  signal: AbortSignal
  onOutput: (text: string) => void
}

export interface Exit {
  code: number | null
  signal: string | null
}

/** A running command. `terminate` asks its processes to end, and `kill` forces them. */
export interface Running {
  child: ChildProcess
  terminate(): unknown
  kill(): void
}

export async function runCommand(start: typeof startGroup, command: Command): Promise<Exit> {
  const { signal, onOutput } = command
  signal.throwIfAborted()
  const running = start(command)
  const { child } = running
  await once(child, 'spawn')
  const output = child.stdout!.setEncoding('utf8').on('data', onOutput)
  const drained = new Promise((resolve) => output.once('close', resolve))
  const exited = new Promise<Exit>((resolve) =>
    child.once('exit', (code, signal) => resolve({ code, signal })),
  )

  const done = new AbortController()
  const aborted = once(signal, 'abort', { signal: done.signal }).catch(() => {})
  if (!signal.aborted) await Promise.race([exited, aborted])
  await running.terminate()
  await waitAtMost(systemClock, GRACE_MS, Promise.all([exited, drained]))
  running.kill()
  done.abort()

  for (const stream of child.stdio) stream?.destroy()
  return exited
}

export function startGroup({ command, cwd, env }: Command): Running {
  // With a socket for its input, or without --norc, bash may take itself for a remote shell.
  const child = spawn('bash', ['--norc', '-c', LAUNCHER, 'bash', command], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore', 'pipe'],
  })

  // The watchdog keeps the group's id in use until SIGKILL, so no other group can have it.
  const send = (signal: NodeJS.Signals) => signalGroup(child, signal)
  return { child, terminate: () => send('SIGTERM'), kill: () => send('SIGKILL') }
}
