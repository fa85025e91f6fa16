/** Runs one command in a process group of its own, which ends with it. */
import { spawn, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { startOnWindows } from './shell-windows.js'

/** How long processes have to end by themselves after SIGTERM. */
const GRACE_MS = 1000

/**
 * The first line leaves a guard in the group. It waits for the end of a pipe from this process, so
 * the command does not outlive a server that is killed. The output goes through `cat` because Node's
 * own pipes are sockets, on which `> /dev/stderr` fails. Both ignore SIGTERM, and the command does not.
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

/** A command that has been started, and the two stages of ending all that it has started. */
export interface Running {
  child: ChildProcess
  terminate(): void | Promise<void>
  kill(): void
}

export async function runCommand(command: Command): Promise<Exit> {
  const { signal, onOutput } = command
  signal.throwIfAborted()
  const running = process.platform === 'win32' ? startOnWindows(command) : startGroup(command)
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
  const grace = sleep(GRACE_MS, undefined, { signal: done.signal }).catch(() => {})
  await Promise.race([Promise.all([exited, drained]), grace])
  running.kill()
  done.abort()

  for (const stream of child.stdio) stream?.destroy()
  return exited
}

function startGroup({ command, cwd, env }: Command): Running {
  // With a socket for its input, or without --norc, bash may take itself for a remote shell.
  const child = spawn('bash', ['--norc', '-c', LAUNCHER, 'bash', command], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore', 'pipe'],
  })

  // The guard keeps the group's id taken until the last signal, so no other group can have it.
  function signalGroup(name: NodeJS.Signals): void {
    try {
      process.kill(-child.pid!, name)
    } catch {
      // The command has ended its own group.
    }
  }
  return { child, terminate: () => signalGroup('SIGTERM'), kill: () => signalGroup('SIGKILL') }
}
