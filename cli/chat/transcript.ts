/** Renders a conversation as append-only text, since a terminal cannot redraw earlier lines. */
import type { ResponseItem, ResponseSection, Section } from '../../client/index.js'
import { textOf } from '../../support/json.js'
import { senderOf, verdictOf } from '../callers.js'
import { brief, oneLine, paint, plain } from '../terminal.js'

const WIDTH = 160

/** Untrusted lines are indented, so that none can pose as a prompt or a question. */
export const INDENT = '  '

export class Transcript {
  /** How much of each text has been written. Anything else that has been written has an entry too. */
  readonly #written = new Map<string, number>()
  readonly #drawn = new WeakSet<Section>()
  /** The text whose line is still open. */
  #open?: string

  /** Leaves out what is on the screen already, such as a message as it was typed. */
  skip(key: string): void {
    this.#written.set(key, 0)
  }

  /** The text that these sections add to what has been drawn before. */
  draw(sections: Section[]): string {
    return sections
      .filter((section) => !this.#drawn.has(section) && this.#drawn.add(section))
      .map((section) => this.#section(section))
      .join('')
  }

  /** A line that the command itself prints, such as a notice. */
  line(text: string): string {
    return `${this.#close()}${text}\n`
  }

  /** A line that is written the first time that its key is given. */
  once(key: string, text: () => string): string {
    if (this.#written.has(key)) return ''
    this.#written.set(key, 0)
    return this.line(text())
  }

  #section(section: Section): string {
    switch (section.kind) {
      case 'user_message': {
        const head = paint.cyan(`${senderOf(section)} ›`)
        return this.once(section.key, () => `${head} ${indent(section.text)}`)
      }
      case 'wake': {
        const { source, schedule, request, finished_child: child } = section.payload
        const other = request ? `a request was ${verdictOf(request)}` : (schedule?.id ?? source)
        const why = child ? `${child.url} has ${child.run_status}` : other
        return this.once(section.key, () => paint.dim(`· Woken: ${oneLine(why)}`))
      }
      case 'agent_response': {
        const items = section.items.map((item, index, all) => this.#item(item, all[index + 1]))
        return items.join('') + this.#ending(section)
      }
    }
  }

  #item(item: ResponseItem, next?: ResponseItem): string {
    const key = `${item.kind}:${item.key}`
    if (item.kind === 'tool_call') {
      const { toolName, args, status, result = '', isError } = item
      const call = () =>
        `${paint.yellow(`● ${oneLine(toolName)}`)} ${paint.dim(brief(args, WIDTH))}`
      const ending = () => (isError ? paint.red : paint.dim)(`${INDENT}↳ ${brief(result, WIDTH)}`)
      if (status !== 'executing' && status !== 'completed' && !isError) return ''
      return this.once(key, call) + (status === 'executing' ? '' : this.once(`${key}:end`, ending))
    }

    const fresh = item.text.slice(this.#written.get(key) ?? 0)
    this.#written.set(key, item.text.length)
    let output = ''
    if (fresh) {
      if (this.#open !== key) output += this.#close() + INDENT
      this.#open = key
      const lines = indent(fresh).split('\n')
      output += (item.kind === 'text' ? lines : lines.map((line) => paint.dim(line))).join('\n')
    }
    // A reply's reasoning and its text are interrupted together, which is said once.
    const isSaidNext = next?.kind === 'text' && next.status === 'interrupted'
    if (item.status === 'interrupted' && !(item.kind === 'reasoning' && isSaidNext)) {
      output += this.once(`${key}:end`, () => paint.dim(`${INDENT}(interrupted)`))
    }
    return item.status !== 'streaming' && this.#open === key ? output + this.#close() : output
  }

  #ending({ key, items, status, done, error, result, warnings }: ResponseSection): string {
    const lines = warnings.map((warning) =>
      this.once(`${key}:${warning}`, () => paint.yellow(`! ${oneLine(warning)}`)),
    )
    // A retried wake shows its old error as a warning, which must not be printed again.
    if (error) this.skip(`${key}:${error}`)
    if (!done) this.#written.delete(key)
    else if (error) lines.push(this.once(key, () => paint.red(`✗ ${indent(error)}`)))
    else if (status === 'cancelled') lines.push(this.once(key, () => paint.yellow('■ Cancelled.')))
    else if (items.length === 0 && result !== undefined) {
      lines.push(this.once(key, () => INDENT + indent(textOf(result))))
    }
    return lines.join('')
  }

  #close(): string {
    const text = this.#open === undefined ? '' : '\n'
    this.#open = undefined
    return text
  }
}

export function indent(text: string): string {
  return plain(text).replaceAll('\n', `\n${INDENT}`)
}
