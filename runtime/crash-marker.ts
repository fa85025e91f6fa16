import { AsyncLocalStorage, createHook } from 'node:async_hooks'
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  writeSync,
} from 'node:fs'
import { join } from 'node:path'
import { messageOf } from '../protocol/errors.js'
import { tryParseJson } from '../support/json.js'
import type { Logger } from '../support/logger.js'
import { noCrashWatch, type CrashWatch, type Suspect } from './engine/dispatch/crash-watch.js'

/** Wakes that start this soon after an unclean start are watched, for as long as they run. */
const WARY_MS = 30_000

const NOBODY = '\n'

/** A node of a cluster may have no folder to write in. It then runs without. */
export function watchCrashes(
  dataDir: string,
  name: string,
  logger: Logger,
): CrashWatch & { close(): void } {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 })
    return new CrashMarker(join(dataDir, name))
  } catch (error) {
    logger.warn({}, `A wake that kills the process will not be caught: ${messageOf(error)}`)
    return { ...noCrashWatch, close() {} }
  }
}

/**
 * A file that exists while the server runs, so one that is found at the start means a crash. After
 * a crash it names the wake whose code is on the stack at each moment. So a wake that kills the
 * process is blamed, and one that merely awaits something when the process dies is not.
 */
class CrashMarker implements CrashWatch {
  readonly culprit?: Suspect
  readonly #file: number
  readonly #waryUntil: number
  readonly #running = new AsyncLocalStorage<string>()
  readonly #outer: string[] = []
  #marked = NOBODY

  readonly #hook = createHook({
    before: () => this.#enter(this.#running.getStore() ?? NOBODY),
    after: () => this.#leave(),
  })

  constructor(private readonly path: string) {
    const crashed = existsSync(path)
    const marks = crashed ? readFileSync(path, 'utf8') : ''
    this.culprit = tryParseJson(marks.slice(0, marks.indexOf('\n'))) as Suspect | undefined
    this.#waryUntil = crashed ? performance.now() + WARY_MS : 0
    this.#file = openSync(path, 'w')
  }

  get wary(): boolean {
    return this.#waryUntil > 0 && performance.now() < this.#waryUntil
  }

  watch<Value>(suspect: Suspect, start: () => Value): Value {
    if (!this.wary) return start()
    const mark = `${JSON.stringify(suspect)}\n`
    this.#hook.enable()
    this.#enter(mark)
    try {
      return this.#running.run(mark, start)
    } finally {
      this.#leave()
    }
  }

  detach<Value>(work: () => Value): Value {
    return this.#running.getStore() === undefined ? work() : this.#running.run(NOBODY, work)
  }

  close(): void {
    this.#hook.disable()
    this.#running.disable()
    closeSync(this.#file)
    rmSync(this.path, { force: true })
  }

  #enter(mark: string): void {
    this.#outer.push(this.#marked)
    this.#mark(mark)
  }

  #leave(): void {
    this.#mark(this.#outer.pop() ?? NOBODY)
  }

  /** No fsync: the system keeps what a dying process has written. */
  #mark(mark: string): void {
    if (mark === this.#marked) return
    this.#marked = mark
    try {
      writeSync(this.#file, mark, 0)
    } catch {
      // A full disk must not stop the handler. It only goes unwatched.
    }
  }
}
