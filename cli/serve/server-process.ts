/** The supervisor's handle on one child process that runs the server. */
import { fork, type ChildProcess, type ForkOptions } from 'node:child_process'
import { deferred } from '../../support/deferred.js'
import { messageOf } from '../../protocol/errors.js'
import { givenEnvironment } from '../env-file.js'
import { manifest, ownPath } from '../own-package.js'
import { say } from '../terminal.js'
import type { ServerFlags } from './settings.js'

/** What `agents start` was asked for. It goes by message, so that no token shows among the arguments. */
export interface Job {
  file?: string
  flags: ServerFlags
  watch: boolean
  /** The free port that an earlier process chose. */
  lastPort?: number
}

export type Report =
  | { kind: 'file'; file: string }
  | { kind: 'loaded'; shutdownMs: number }
  | { kind: 'listening'; url: string }
  | { kind: 'failed'; message: string }

/** How long past its own limit a server may take to stop. */
const SLACK_MS = 5000

/** Runs one of the hidden commands, and gives it its job. */
export function forkCommand(name: string, job: Job, options: ForkOptions): ChildProcess {
  const child = fork(ownPath(manifest.bin.agents), [name], { env: givenEnvironment, ...options })
  child.send(job, () => {})
  return child
}

export class ServerProcess {
  readonly #child: ChildProcess
  readonly #loaded = deferred<boolean>()
  readonly #url = deferred<string | undefined>()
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
      this.#url.resolve(undefined)
      this.#ended.resolve(failure ?? otherwise)
    }
    const kill = () => this.#child.kill('SIGKILL')
    process.on('exit', kill)

    // A detached supervisor has no console, so Windows would open a window for its child.
    const options = { windowsHide: true } as ForkOptions
    this.#child = forkCommand('__serve', job, options)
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
        if (report.kind === 'listening') this.#url.resolve(report.url)
        if (report.kind !== 'loaded') return
        this.#graceMs = report.shutdownMs + SLACK_MS
        this.#loaded.resolve(true)
      })
  }

  /** Gives the URL, or nothing if it has ended instead. */
  start(): Promise<string | undefined> {
    this.#child.send('start', () => {})
    return this.#url.promise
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
