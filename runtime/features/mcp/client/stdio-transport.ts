/**
 * A server as a child process. The SDK's transport ends only the process that it started, which is
 * often a wrapper such as `npx` or a shell. This one ends all that the process has started too.
 */
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import {
  ReadBuffer,
  serializeMessage,
  type JSONRPCMessage,
  type Transport,
} from '@modelcontextprotocol/client'
import { codeOf, quote } from '../../../../protocol/errors.js'
import { explain, Fault, sentence } from '../errors.js'
import { startProcess, type Command, type ProcessTree } from './server-process.js'

const LAST_WORDS = 1500

export class StdioTransport implements Transport {
  onmessage?: Transport['onmessage']
  onclose?: () => void
  /** Why it ended, if it did so by itself. */
  ending?: string
  #process?: ProcessTree
  #stderr = ''
  #closing?: Promise<void>

  constructor(private readonly command: Command & { maxBufferSize: number }) {}

  /** By this and `stderr` the SDK knows a process, whose silence means a legacy server. */
  get pid(): number | undefined {
    return this.#process?.child.pid
  }

  get stderr(): string {
    return this.#stderr
  }

  async start(): Promise<void> {
    const { maxBufferSize } = this.command
    const { child } = (this.#process = startProcess(this.command))
    await once(child, 'spawn').catch((error: unknown) => {
      throw new Fault('transport_error', this.#whyNotStarted(error), { undelivered: true })
    })
    // On Windows, a missing command shows only when the shell that looked for it ends.
    child.on('error', (error) => (this.ending ??= this.#whyNotStarted(error)))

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
    await this.#process?.end()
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
