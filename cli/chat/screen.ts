/** A readline prompt that stays below the output as it streams in. */
import { clearScreenDown, createInterface, cursorTo, moveCursor } from 'node:readline'
import { PassThrough } from 'node:stream'
import { stripVTControlCharacters } from 'node:util'
import { INDENT } from './transcript.js'

/** An unfinished line is redrawn with the prompt, so it must fit on the screen. */
const MOST_OPEN_ROWS = 4

export class Screen {
  readonly isInteractive = Boolean(process.stdin.isTTY && process.stdout.isTTY)
  readonly #reader = createInterface({
    input: process.stdin,
    output: this.isInteractive ? process.stdout : undefined,
    terminal: this.isInteractive,
    crlfDelay: Infinity,
  })
  readonly #entries = new PassThrough({ objectMode: true })
  /** What is typed, or piped in. Lines that are pasted together are one entry. */
  readonly entries: AsyncIterable<string> = this.#entries
  #pasted: string[] = []
  #prompt = ''
  /** What has been written since the last line break. */
  #openLine = ''
  #closed = false

  constructor(onInterrupt: () => void) {
    process.on('SIGINT', onInterrupt)
    this.#reader.on('SIGINT', onInterrupt)
    this.#reader.on('close', () => {
      if (this.isInteractive) process.stdout.write('\n')
      this.#closed = true
      setImmediate(() => this.#entries.end())
    })
    this.#reader.on('line', (line) => this.#enter(line))
  }

  #enter(line: string): void {
    if (!this.isInteractive) return void this.#entries.write(line)
    // The open line stays on the screen, above the line that was entered.
    this.#openLine &&= INDENT
    this.#reader.setPrompt('')
    if (this.#pasted.push(line) > 1) return
    setImmediate(() => this.#entries.write(this.#pasted.splice(0).join('\n')))
  }

  /** Writes text, which must be escaped already, and shows a prompt below it. */
  write(text: string, prompt = this.#prompt): void {
    if (!this.isInteractive || this.#closed) return void process.stdout.write(text)
    this.#prompt = prompt
    const columns = process.stdout.columns || 80
    const lines = (this.#openLine + text).split('\n').flatMap((line) => wrap(line, columns))
    if (widthOf(lines.at(-1) ?? '') > columns * MOST_OPEN_ROWS) lines.push(INDENT)
    this.#openLine = lines.pop() ?? ''

    // Readline moves up this many rows when it redraws, so they are added back below the new text.
    const { rows } = this.#reader.getCursorPos()
    moveCursor(process.stdout, 0, -rows)
    cursorTo(process.stdout, 0)
    clearScreenDown(process.stdout)
    process.stdout.write(lines.map((line) => `${line}\n`).join('') + '\n'.repeat(rows))
    this.#reader.setPrompt(this.#openLine ? `${this.#openLine}\n${prompt}` : prompt)
    this.#reader.prompt(true)
  }

  /** Empties the line that is being typed. Says whether it held anything. */
  clearInput(): boolean {
    if (!this.isInteractive || this.#reader.line === '') return false
    this.#reader.write(null, { ctrl: true, name: 'e' })
    this.#reader.write(null, { ctrl: true, name: 'u' })
    return true
  }

  close(): void {
    this.#reader.close()
  }
}

/** Breaks a line between words. A word that is longer than a row is left to the terminal. */
function wrap(line: string, columns: number): string[] {
  const rows: string[] = []
  let row = ''
  for (const word of line.split(/(?<= )/)) {
    if (row.trim() !== '' && widthOf(row + word) >= columns) {
      rows.push(row)
      row = INDENT
    }
    row += word
  }
  return [...rows, row]
}

function widthOf(text: string): number {
  return stripVTControlCharacters(text).length
}
