/** The supervisor's handle on one child process that runs the server. */
import type { ChildProcess } from 'node:child_process'
import { deferred } from '../../support/deferred.js'
import { messageOf } from '../../protocol/errors.js'
import type { Server } from '../connect.js'
import { forkCommand } from '../fork-command.js'
import { say } from '../terminal.js'
import type { ServerFlags } from './settings.js'

/** What `agents start` was asked for. */
export interface Job {
  file?: string
  flags: ServerFlags
  watch: boolean
  /** The free port that an earlier process chose. */
  lastPort?: number
}

export interface Listening {
  url: string
  /** How to call it as its operator. A server with `port: false` cannot be called. */
  server?: Server
}

export type Report =
  | { kind: 'file'; file: string }
  | { kind: 'loaded'; shutdownMs: number }
  | ({ kind: 'listening' } & Listening)
  | { kind: 'failed'; message: string }

/** How long past its own limit a server may take to stop. */
const SLACK_MS = 5000

export class ServerProcess {
  readonly #child: ChildProcess
  readonly #loaded = deferred<boolean>()
  readonly #listening = deferred<Listening | undefined>()
  readonly #ended = deferred<string | undefined>()
  /** Whether the code and the config could be loaded. It has not touched the data or the port yet. */
  readonly loaded = this.#loaded.promise
  /** Resolves when the process has exited, with the reason unless it stopped cleanly. */
  readonly ended = this.#ended.promise
  #graceMs = 0

  constructor(job: Job, onFile: (file: string) => void) {
    let failure: string | undefined
    const end = (otherwise?: string) => {
      process.off('exit', kill)
      this.#loaded.resolve(false)
      this.#listening.resolve(undefined)
      this.#ended.resolve(failure ?? otherwise)
    }
    const kill = () => this.#child.kill('SIGKILL')
    process.on('exit', kill)

    this.#child = forkCommand('__serve', job)
      .on('error', (error) => end(messageOf(error)))
      // A report of the failure may arrive after the exit, so this waits for the channel to close.
      .on('exit', (code, signal) => {
        const reason = code === 0 ? undefined : `The server ended with ${signal ?? `code ${code}`}.`
        if (this.#child.connected) this.#child.once('disconnect', () => end(reason))
        else end(reason)
      })
      .on('message', (report: Report) => {
        if (report.kind === 'file') onFile(report.file)
        if (report.kind === 'failed') failure = report.message
        if (report.kind === 'listening') this.#listening.resolve(report)
        if (report.kind !== 'loaded') return
        this.#graceMs = report.shutdownMs + SLACK_MS
        this.#loaded.resolve(true)
      })
  }

  /** Gives nothing if it has ended instead. */
  start(): Promise<Listening | undefined> {
    this.#child.send('start', () => {})
    return this.#listening.promise
  }

  /** Stops the server by closing the IPC channel, because on Windows every signal kills. */
  async stop(): Promise<void> {
    if (this.#child.connected) this.#child.disconnect()
    const deadline = setTimeout(() => {
      if (this.#graceMs > 0) say('warning: the server did not stop in time, so it was killed.')
      this.#child.kill('SIGKILL')
    }, this.#graceMs)
    await this.ended
    clearTimeout(deadline)
  }
}
