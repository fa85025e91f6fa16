import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs'
import { readFileSync, rmSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'
import { tryParseJson } from '../support/json.js'
import type { Suspect } from './engine/operations/lifecycle/crashes.js'

/** The first line of the file: whom a death at this moment would blame, or acquit. */
type Mark = Suspect | { acquitted: Suspect }

/** What changes seldom has a line of its own, at a fixed place behind the first. */
interface Life {
  startedAt: number
  isAfterCrash: boolean
  crowd?: Suspect[]
}

const LIFE_AT = 8192

/** What the marker of a process that died has to say. */
export interface LastWords extends Partial<Life> {
  culprit?: Suspect
  acquitted?: Suspect
}

/**
 * A file that exists while the server runs, so one that is found at the start means a crash. Nothing
 * is synced: the system keeps what a dying process has written.
 */
export class CrashMarker {
  /** There are none after a clean stop. */
  readonly lastWords?: LastWords
  readonly #file: number
  readonly #life: Life
  #marked = ''

  constructor(private readonly path: string) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    this.lastWords = existsSync(path) ? parse(readFileSync(path)) : undefined
    this.#file = openSync(path, 'w')
    this.#life = { startedAt: Date.now(), isAfterCrash: this.lastWords !== undefined }
    this.setCrowd([])
  }

  /** Takes what `encodeMark` gives, or '' for nobody. */
  mark(line: string): void {
    if (line !== this.#marked) this.#write((this.#marked = line), 0)
  }

  setCrowd(crowd: Suspect[]): void {
    this.#write(JSON.stringify({ ...this.#life, crowd }), LIFE_AT)
  }

  close(): void {
    closeSync(this.#file)
    rmSync(this.path, { force: true })
  }

  #write(line: string, position: number): void {
    try {
      writeSync(this.#file, `${line}\n`, position)
    } catch {
      // A full disk must not stop the handler. It only goes unwatched.
    }
  }
}

export function encodeMark(mark: Mark): string {
  return JSON.stringify(mark)
}

function parse(bytes: Buffer): LastWords {
  const lineAt = (start: number) =>
    tryParseJson(bytes.toString('utf8', start, Math.max(start, bytes.indexOf('\n', start))))
  const mark = lineAt(0) as Mark | undefined
  const life = lineAt(LIFE_AT) as Life | undefined
  return { ...life, ...(mark && 'acquitted' in mark ? mark : { culprit: mark }) }
}
