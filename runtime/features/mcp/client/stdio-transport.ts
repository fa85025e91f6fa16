/**
 * A server as a child process. The SDK's transport ends only the process that it started, which is
 * often a wrapper such as `npx` or a shell. This one ends all that the process has started too.
 */
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import {
  ReadBuffer,
  serializeMessage,
  type JSONRPCMessage,
  type Transport,
} from '@modelcontextprotocol/client'
import { codeOf, quote } from '../../../../protocol/errors.js'
import type { ServerSettings } from '../config/settings.js'
import { describeError, McpError, asSentence } from '../errors.js'
import { startProcess, type Command, type ProcessTree } from './server-process.js'

const STDERR_TAIL_LENGTH = 1500

export class StdioTransport implements Transport {
  onmessage?: Transport['onmessage']
  onclose?: () => void
  /** Why the process exited, unless we ended it. */
  exitReason?: string
  /** The end of what the process has written to its standard error. */
  stderr = ''
  #process?: ProcessTree
  #closing?: Promise<void>
  readonly #command: Command

  constructor(
    { command = '', args = [], env, cwd = '.' }: ServerSettings,
    workingDirectory: string,
    private readonly maxBufferSize: number,
  ) {
    this.#command = { command, args: [...args], env, cwd: resolve(workingDirectory, cwd) }
  }

  /** The SDK detects stdio by `pid` and `stderr`, and then takes silence to mean a legacy server. */
  get pid(): number | undefined {
    return this.#process?.child.pid
  }

  async start(): Promise<void> {
    const { child } = (this.#process = startProcess(this.#command))
    await once(child, 'spawn').catch((error: unknown) => {
      throw new McpError('transport_error', this.#whyNotStarted(error), { undelivered: true })
    })
    // On Windows, a missing command shows only when the shell that looked for it ends.
    child.on('error', (error) => (this.exitReason ??= this.#whyNotStarted(error)))

    const buffer = new ReadBuffer({ maxBufferSize: this.maxBufferSize })
    child.stdout.on('data', (chunk: Buffer) => this.#read(buffer, chunk))
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.stderr = (this.stderr + text).slice(-STDERR_TAIL_LENGTH)
    })
    child.stdin.on('error', () => {})
    // A wrapper may exit while its child serves on, so this waits for `close` and not for `exit`.
    child.on('close', (code, signal) => {
      // A truncated first line is dropped, since part of a secret would escape redaction.
      const last =
        this.stderr.length < STDERR_TAIL_LENGTH ? this.stderr : this.stderr.replace(/^.*/, '')
      const said = last.trim() && ` It last wrote: ${asSentence(last)}`
      this.exitReason ??= `Its process ended with ${signal ?? `code ${code}`}.${said}`
      void this.close()
    })
  }

  send(message: JSONRPCMessage): Promise<void> {
    this.#process?.child.stdin.write(serializeMessage(message))
    return Promise.resolve()
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#end())
  }

  #read(buffer: ReadBuffer, chunk: Buffer): void {
    try {
      buffer.append(chunk)
    } catch {
      this.exitReason = `It sent a message of over ${this.maxBufferSize} bytes. Raise limits.valueBytes to allow more.`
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
    // Pending calls fail at once, without waiting for the processes to exit.
    queueMicrotask(() => this.onclose?.())
    await this.#process?.end()
  }

  #whyNotStarted(error: unknown): string {
    const { command, cwd } = this.#command
    if (!existsSync(cwd)) return `Its folder ${cwd} does not exist.`
    if (codeOf(error) !== 'ENOENT')
      return `Its command could not be started: ${codeOf(error) ?? describeError(error)}.`
    const [program] = command.split(' ')
    return program === command
      ? `There is no command ${quote(command)}. Install it, or give its whole path.`
      : `There is no command ${quote(`${program} …`)}. Put its arguments in "args".`
  }
}
