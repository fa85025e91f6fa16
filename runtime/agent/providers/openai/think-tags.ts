import type { ModelEvent } from '../provider.js'

const OPEN = '<think>'
const CLOSE = '</think>'

/** Many local models begin their content with `<think>…</think>`. A tag may come in pieces. */
export class ThinkTags {
  #place: 'start' | 'thought' | 'gap' | 'answer' = 'start'
  /** Buffered text that may be the start of a tag. */
  #held = '';

  *read(piece: string): Iterable<ModelEvent> {
    this.#held += piece
    if (this.#place === 'start') {
      const start = this.#held.trimStart()
      if (start.startsWith(OPEN)) this.#enter('thought', start.slice(OPEN.length))
      else if (OPEN.startsWith(start)) return
      else this.#place = 'answer'
    }
    if (this.#place === 'thought') {
      const end = this.#held.indexOf(CLOSE)
      const text = this.#held.slice(0, end < 0 ? startOfClose(this.#held) : end)
      if (text) yield { type: 'reasoning', text }
      this.#held = this.#held.slice(text.length)
      if (end < 0) return
      this.#enter('gap', this.#held.slice(CLOSE.length))
    }
    if (this.#place === 'gap') {
      const text = this.#held.trimStart()
      this.#enter(text ? 'answer' : 'gap', text)
    }
    yield* this.flush()
  }

  *flush(): Iterable<ModelEvent> {
    const text = this.#held
    this.#held = ''
    if (text) yield { type: this.#place === 'thought' ? 'reasoning' : 'text', text }
  }

  #enter(place: 'thought' | 'gap' | 'answer', held: string): void {
    this.#place = place
    this.#held = held
  }
}

/** Where a closing tag may be beginning at the end of a text, or else its length. */
function startOfClose(text: string): number {
  const index = text.lastIndexOf('<')
  return index >= 0 && CLOSE.startsWith(text.slice(index)) ? index : text.length
}
