/** Starting a server's command, and ending it together with all that it has started. */
import {
  execFile,
  type ChildProcess,
  type ChildProcessWithoutNullStreams,
} from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { getDefaultEnvironment } from '@modelcontextprotocol/client/stdio'
import spawn from 'cross-spawn'

export interface Command {
  command: string
  args: string[]
  env?: Record<string, string>
  cwd: string
}

export interface ProcessTree {
  child: ChildProcessWithoutNullStreams
  /** Closes its input, and ends by force whatever does not end by itself. */
  end(): Promise<void>
}

/** How long it has to end by itself once its input has, and then after SIGTERM. */
const AFTER_INPUT_MS = 300
const AFTER_SIGNAL_MS = 1000

/** Its input ends only when this process does, however that comes about. */
const WATCHDOG = 'read _; kill -s TERM -- "-$0"; sleep 1; kill -s KILL -- "-$0"'

export function startProcess({ command, args, env = {}, cwd }: Command): ProcessTree {
  const isWindows = process.platform === 'win32'
  // Windows reads `Path` as `PATH`. Given both, Node would pass on only the inherited one.
  const own = Object.entries(env).map(([name, value]): [string, string] => [
    isWindows ? name.toUpperCase() : name,
    value,
  ])
  // cross-spawn can start a `.cmd`, which is what `npx` is on Windows.
  const child = spawn(command, args, {
    cwd,
    env: { ...getDefaultEnvironment(), ...Object.fromEntries(own) },
    detached: !isWindows,
    windowsHide: true,
  }) as ChildProcessWithoutNullStreams
  const { pid } = child
  if (pid === undefined) return { child, end: () => Promise.resolve() }

  const watchdog = isWindows ? undefined : startWatchdog(pid)
  async function end(): Promise<void> {
    child.stdin.end()
    await (isWindows ? endTree(child) : endGroup(Number(pid)))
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

async function endGroup(pid: number): Promise<void> {
  const isGone = () => !signalGroup(pid, 0)
  if (!(await holdsWithin(AFTER_INPUT_MS, isGone))) signalGroup(pid, 'SIGTERM')
  if (!(await holdsWithin(AFTER_SIGNAL_MS, isGone))) signalGroup(pid, 'SIGKILL')
  await holdsWithin(AFTER_INPUT_MS, isGone)
}

/** Windows has no process groups. `taskkill` walks down from a process, which must still live. */
async function endTree(child: ChildProcess): Promise<void> {
  const isGone = () => child.exitCode !== null || child.signalCode !== null
  if (await holdsWithin(AFTER_INPUT_MS, isGone)) return

  const taskkill = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'taskkill.exe')
  const args = ['/pid', String(child.pid), '/t', '/f']
  await new Promise((resolve) => execFile(taskkill, args, { windowsHide: true }, resolve))
  if (!(await holdsWithin(AFTER_INPUT_MS, isGone))) child.kill()
}

/** Says whether the group has a process left. */
function signalGroup(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-pid, signal)
  } catch {
    return false
  }
}

async function holdsWithin(milliseconds: number, holds: () => boolean): Promise<boolean> {
  for (const end = performance.now() + milliseconds; !holds(); await sleep(10)) {
    if (performance.now() >= end) return false
  }
  return true
}
