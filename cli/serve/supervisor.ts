/** Keeps a server running in a child process, and with `watch` replaces it when its code changes. */
import { dirname, relative } from 'node:path'
import { deferred } from '../../support/deferred.js'
import { checkAfterReload } from '../check/after-reload.js'
import { envFile } from '../env-file.js'
import { configNames } from '../find-config.js'
import { oneLine, print, say } from '../terminal.js'
import { ServerProcess, type Job } from './server-process.js'
import { stopOnSignal } from './signals.js'
import { WatchedFiles } from './watched-files.js'

/** `agents start --watch`, in the terminal. */
export async function superviseHere(job: Job): Promise<void> {
  const supervisor = new Supervisor(job)
  stopOnSignal(() => supervisor.stop())
  await supervisor.ended
}

export class Supervisor {
  readonly #job: Job
  readonly #files?: WatchedFiles
  readonly #first = deferred<{ url?: string; failure?: string }>()
  readonly #ended = deferred()
  /** How the first start went. */
  readonly first = this.#first.promise
  /** Without `watch`, it ends when its server does. */
  readonly ended = this.#ended.promise
  /** The process that has the data and the port. */
  #serving?: ServerProcess
  /** The process with the newest code, or none once the supervisor is stopping. */
  #newest?: ServerProcess
  /** Ends the check of the last reload, once its code is no longer the newest. */
  #checking?: AbortController

  constructor(job: Job) {
    this.#job = { ...job }
    if (job.watch) {
      this.#files = new WatchedFiles((file) => {
        say(`${relative('.', file)} has changed. Reloading.`)
        this.#checking?.abort()
        this.#checking = new AbortController()
        void this.#load(this.#checking.signal)
      })
    }
    void this.#load()
  }

  async stop(): Promise<void> {
    const running = new Set([this.#newest, this.#serving])
    this.#newest = undefined
    this.#files?.close()
    this.#checking?.abort()
    await Promise.all([...running].map(async (server) => server?.stop()))
    this.#first.resolve({})
    this.#ended.resolve()
  }

  /** The old code goes on serving until the new has loaded, so a mistake in it takes nothing down. */
  async #load(checking?: AbortSignal): Promise<void> {
    const { file } = this.#job
    const before = this.#files?.files ?? []
    this.#files?.reset([...(file ? [file] : configNames), ...(envFile ? [envFile] : [])])
    if (this.#newest !== this.#serving) void this.#newest?.stop()
    const server = (this.#newest = new ServerProcess(this.#job, (each) => this.#files?.add(each)))
    const isNewest = () => server === this.#newest

    if ((await server.loaded) && isNewest()) await this.#serving?.stop()
    if ((await server.loaded) && isNewest()) await this.#serve(server, checking)

    const failure = await server.ended
    // A process that was replaced was told to exit, so that is no failure.
    if (!isNewest()) return
    if (failure) say(`error: ${oneLine(failure)}`)
    this.#first.resolve({ failure })
    if (!this.#files) return this.#ended.resolve()

    // The fault may be in a file that never got as far as being loaded, or that is missing.
    for (const each of before) this.#files.add(each)
    this.#files.addFolder(dirname(file ?? '.'))
    if (this.#serving === server) this.#serving = undefined
    say(`${this.#serving ? 'The code from before is still running. ' : ''}Waiting for a change.`)
  }

  async #serve(child: ServerProcess, checking?: AbortSignal): Promise<void> {
    this.#serving = child
    const { url, server } = (await child.start()) ?? {}
    if (!url) return
    this.#job.lastPort = Number(new URL(url).port)
    print(`Wakelog is listening on ${url}`)
    this.#first.resolve({ url })
    if (checking && server) void checkAfterReload({ file: this.#job.file, server }, checking)
  }
}
