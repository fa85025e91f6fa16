/** Starting a server's command, and ending it together with all that it has started. */
import type { ChildProcess, ChildProcessWithoutNullStreams } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { getDefaultEnvironment } from '@modelcontextprotocol/client/stdio'
import spawn from 'cross-spawn'
import { hasExited, normaliseEnv, signalGroup, taskkill } from '../../../../support/processes.js'

export interface Command {
  command: string
  args: string[]
  env?: Record<string, string | undefined>
  cwd: string
}

export interface ProcessTree {
  child: ChildProcessWithoutNullStreams
  /** Closes its stdin, and kills whatever does not then exit by itself. */
  end(): Promise<void>
}

/** How long the process has to exit after its stdin closes, and then after SIGTERM. */
const AFTER_INPUT_MS = 300
const AFTER_SIGNAL_MS = 1000

/** Kills the server's process group when its own stdin closes, as it does even if Wakelog is killed. */
const WATCHDOG = 'read _; kill -s TERM -- "-$0"; sleep 1; kill -s KILL -- "-$0"'

export function startProcess({ command, args, env, cwd }: Command): ProcessTree {
  const isWindows = process.platform === 'win32'
  // cross-spawn can start a `.cmd`, which is what `npx` is on Windows.
  const child = spawn(command, args, {
    cwd,
    env: { ...getDefaultEnvironment(), ...normaliseEnv(env) },
    detached: !isWindows,
    windowsHide: true,
  }) as ChildProcessWithoutNullStreams
  const { pid } = child
  if (pid === undefined) return { child, end: () => Promise.resolve() }

  const watchdog = isWindows ? undefined : startWatchdog(pid)
  async function end(): Promise<void> {
    child.stdin.end()
    await (isWindows ? endTree(child) : endGroup(child))
    watchdog?.kill('SIGKILL')
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy()
  }
  return { child, end }
}

function startWatchdog(pid: number): ChildProcess {
  return spawn('/bin/sh', ['-c', WATCHDOG, String(pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    env: getDefaultEnvironment(),
    detached: true,
  }).on('error', () => {})
}

async function endGroup(child: ChildProcess): Promise<void> {
  const isGone = () => !signalGroup(child, 0)
  if (!(await holdsWithin(AFTER_INPUT_MS, isGone))) signalGroup(child, 'SIGTERM')
  if (!(await holdsWithin(AFTER_SIGNAL_MS, isGone))) signalGroup(child, 'SIGKILL')
  await holdsWithin(AFTER_INPUT_MS, isGone)
}

/** For Windows, which has no process groups. */
async function endTree(child: ChildProcess): Promise<void> {
  const isGone = () => hasExited(child)
  if (!(await holdsWithin(AFTER_INPUT_MS, isGone))) await taskkill(child)
  if (!(await holdsWithin(AFTER_INPUT_MS, isGone))) child.kill()
}

async function holdsWithin(milliseconds: number, holds: () => boolean): Promise<boolean> {
  for (const end = performance.now() + milliseconds; !holds(); await sleep(10)) {
    if (performance.now() >= end) return false
  }
  return true
}
