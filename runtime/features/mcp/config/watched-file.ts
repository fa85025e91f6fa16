import { existsSync, unwatchFile, watchFile } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf } from '../../../../protocol/errors.js'
import type { Declared } from './settings.js'

const POLL_MS = 500

/** The delay before a changed file is read, since an editor may empty or remove it while saving. */
const SETTLE_MS = 100

/**
 * One `mcp.json`. Its path is polled, which unlike events survives a save by renaming, a folder
 * that is yet to be made, a symbolic link and a mount into a container.
 */
export class WatchedFile {
  /** The servers from the last successful read. */
  servers = new Map<string, Declared>()
  problem?: string
  #reading: Promise<void> = Promise.resolve()
  #closed = false

  constructor(
    readonly path: string,
    private readonly root: string,
    private readonly onChange: (file: WatchedFile) => void,
  ) {}

  async open(): Promise<void> {
    watchFile(this.path, { interval: POLL_MS, persistent: false }, this.#changed)
    await (this.#reading = this.#read())
  }

  close(): void {
    this.#closed = true
    unwatchFile(this.path, this.#changed)
  }

  readonly #changed = (): void => {
    this.#reading = this.#reading.then(async () => {
      await sleep(SETTLE_MS, undefined, { ref: false })
      await this.#read()
      if (!this.#closed) this.onChange(this)
    })
  }

  async #read(): Promise<void> {
    try {
      const reader = existsSync(this.path) ? await import('./config-file.js') : undefined
      this.servers = (await reader?.loadFile(this.path, this.root)) ?? new Map<string, Declared>()
      this.problem = undefined
    } catch (error) {
      this.problem = messageOf(error)
    }
  }
}
