/**
 * A server as a child process. The SDK's transport ends only the process that it started, which is
 * often a wrapper such as `npx` or a shell. This one ends the whole process group.
 */
import { spawn, type ChildProcess, type ChildProcessWithoutNullStreams } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  getDefaultEnvironment,
  StdioClientTransport,
} from '@modelcontextprotocol/sdk/client/stdio.js'
import { ReadBuffer, serializeMessage } from '@modelcontextprotocol/sdk/shared/stdio.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import type { JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js'
import { codeOf, quote } from '../../protocol/errors.js'
import { explain, Fault, sentence } from './faults.js'

export interface Command {
  command: string
  args: string[]
  env: Record<string, string>
  cwd: string
  maxBufferSize: number
}

/** How long it has to end by itself once its input has, and then after SIGTERM. */
const AFTER_INPUT_MS = 300
const AFTER_SIGNAL_MS = 1000
const LAST_WORDS = 1500

/** Its input ends only when this process does, however that comes about. */
const WATCHDOG = 'read _; kill -s TERM -- "-$0"; sleep 1; kill -s KILL -- "-$0"'

export function stdioTransport(command: Command): Transport {
  // Windows has no process groups, and needs the SDK's way to run a `.cmd`.
  if (process.platform === 'win32')
    return new StdioClientTransport({ ...command, stderr: 'ignore' })
  return new GroupTransport(command)
}

export class GroupTransport implements Transport {
  onmessage?: Transport['onmessage']
  onclose?: () => void
  /** Why it ended, if it did so by itself. */
  ending?: string
  #child?: ChildProcessWithoutNullStreams
  #watchdog?: ChildProcess
  #stderr = ''
  #closing?: Promise<void>

  constructor(private readonly command: Command) {}

  async start(): Promise<void> {
    const { command, args, env, cwd, maxBufferSize } = this.command
    const child = spawn(command, args, {
      cwd,
      env: { ...getDefaultEnvironment(), ...env },
      detached: true,
    })
    this.#child = child
    if (child.pid !== undefined) this.#watch(child.pid)
    await once(child, 'spawn').catch((error: unknown) => {
      throw new Fault('transport_error', this.#whyNotStarted(error))
    })

    const buffer = new ReadBuffer({ maxBufferSize })
    child.stdout.on('data', (chunk: Buffer) => this.#read(buffer, chunk))
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.#stderr = (this.#stderr + text).slice(-LAST_WORDS)
    })
    child.stdin.on('error', () => {})
    // A wrapper may end and leave its child to speak, so it is the end of the output that counts.
    child.on('close', (code, signal) => {
      // A line that has lost its start could hold the rest of a secret.
      const last = this.#stderr.length < LAST_WORDS ? this.#stderr : this.#stderr.replace(/^.*/, '')
      const said = last.trim() && ` It last wrote: ${sentence(last)}`
      this.ending ??= `Its process ended with ${signal ?? `code ${code}`}.${said}`
      void this.close()
    })
  }

  send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin.write(serializeMessage(message))
    return Promise.resolve()
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#end())
  }

  #watch(pid: number): void {
    this.#watchdog = spawn('/bin/sh', ['-c', WATCHDOG, String(pid)], {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: getDefaultEnvironment(),
      detached: true,
    }).on('error', () => {})
  }

  #read(buffer: ReadBuffer, chunk: Buffer): void {
    try {
      buffer.append(chunk)
    } catch {
      this.ending = `It sent a message of over ${this.command.maxBufferSize} bytes. Raise limits.valueBytes to allow more.`
      return void this.close()
    }
    for (let message; message !== null;) {
      try {
        message = buffer.readMessage()
        if (message) this.onmessage?.(message)
      } catch {
        // Many servers print a banner or a log line where only messages belong.
      }
    }
  }

  async #end(): Promise<void> {
    // Whoever waits for an answer hears at once, and not when the last process has gone.
    queueMicrotask(() => this.onclose?.())
    const child = this.#child
    if (child?.pid === undefined) return

    child.stdin.end()
    for (const [waitMs, signal] of [
      [AFTER_INPUT_MS, 'SIGTERM'],
      [AFTER_SIGNAL_MS, 'SIGKILL'],
    ] as const) {
      if (!(await isGoneWithin(child.pid, waitMs))) signalGroup(child.pid, signal)
    }
    await isGoneWithin(child.pid, AFTER_INPUT_MS)
    this.#watchdog?.kill('SIGKILL')
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy()
  }

  #whyNotStarted(error: unknown): string {
    const { command, cwd } = this.command
    if (!existsSync(cwd)) return `Its folder ${cwd} does not exist.`
    if (codeOf(error) !== 'ENOENT')
      return `Its command could not be started: ${codeOf(error) ?? explain(error)}.`
    const [program] = command.split(' ')
    return program === command
      ? `There is no command ${quote(command)}. Install it, or give its whole path.`
      : `There is no command ${quote(`${program} …`)}. Put its arguments in "args".`
  }
}

/** Says whether the group has a process left. */
function signalGroup(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-pid, signal)
  } catch {
    return false
  }
}

async function isGoneWithin(pid: number, milliseconds: number): Promise<boolean> {
  for (const end = performance.now() + milliseconds; signalGroup(pid, 0); await sleep(10)) {
    if (performance.now() >= end) return false
  }
  return true
}
