/** Polls files for changes, which works with every editor's way of saving and every file system. */
import { resolve } from 'node:path'
import { codeUnder, statOf } from '../source/code-under.js'

const POLL_MS = 150

export class WatchedFiles {
  readonly #stamps = new Map<string, string>()
  readonly #timer: NodeJS.Timeout
  /** When loading began. A file written after that counts as changed, even if it is added later. */
  #readAt = Date.now()
  #folder?: string
  #changed?: string

  /** `onChange` is called once the files are at rest, since a save can be several writes. */
  constructor(onChange: (file: string) => void) {
    this.#timer = setInterval(() => {
      const [earlier, now] = [this.#changed, this.#poll()]
      this.#changed = now && (earlier ?? now)
      if (earlier && !now) onChange(earlier)
    }, POLL_MS)
  }

  /** Begins anew, with the files that are about to be read. */
  reset(files: string[]): void {
    this.#stamps.clear()
    this.#folder = undefined
    this.#readAt = Date.now() + 1
    for (const file of files) this.add(file)
  }

  get files(): string[] {
    return [...this.#stamps.keys()]
  }

  add(file: string): void {
    const path = resolve(file)
    if (this.#stamps.has(path)) return
    const writtenAt = statOf(path)?.ctimeMs ?? 0
    const isNewer = writtenAt > this.#readAt && writtenAt <= Date.now() + 1
    this.#stamps.set(path, isNewer ? '' : stampOf(path))
  }

  /** Adds all the code under a folder, and whatever code comes to be there. */
  addFolder(folder: string): void {
    this.#folder = folder
  }

  close(): void {
    clearInterval(this.#timer)
  }

  #poll(): string | undefined {
    if (this.#folder) for (const file of codeUnder(this.#folder).files) this.add(file)
    let changed: string | undefined
    for (const [path, before] of this.#stamps) {
      const stamp = stampOf(path)
      if (stamp !== before) changed ??= path
      this.#stamps.set(path, stamp)
    }
    return changed
  }
}

function stampOf(path: string): string {
  const stats = statOf(path)
  return stats ? `${stats.mtimeMs} ${stats.size} ${stats.ino}` : 'missing'
}
