import type { Change } from '../../../protocol/log/events.js'
import type { ReasoningPart, ReplyPart, ReplyText } from '../../../protocol/log/models.js'
import { timelineChange, type TextStatus } from '../../../protocol/log/timeline.js'
import type { ModelEvent } from '../providers/provider.js'
import { record, type Run } from '../run.js'

/** Deltas that arrive within this time share one event. */
const COALESCE_MS = 30

/** A reasoning row is rewritten whole, so it is written only once it has grown by this factor. */
const REASONING_GROWTH = 1.25

/** An event that adds to a reply's content. */
export type ContentEvent = Exclude<ModelEvent, { type: 'finish' | 'progress' | 'warning' }>

interface Block {
  key: string
  part: ReplyText | ReasoningPart
  /** How many characters of its text have been written to the stream. */
  shown: number
  deltas: number
  /** The block has a row in the stream. */
  started: boolean
}

/** Collects a model's reply, and shows its text and reasoning to observers as they come. */
export class ReplyStream {
  readonly parts: ReplyPart[] = []
  readonly #blocks: Block[] = []
  #open?: Block
  #cancelFlush?: () => void
  /** Back-pressure: while a delta is being written, new text is buffered and no write is queued. */
  #isWriting = false
  #isOverdue = false

  constructor(
    private readonly run: Run,
    private readonly stepId: string,
  ) {}

  /** The reply's text. Commentary counts only if there is no other text. */
  get text(): string {
    const texts = this.parts.filter((part) => part.type === 'text')
    const answer = texts.filter(({ commentary }) => !commentary)
    return (answer.length > 0 ? answer : texts).map(({ text }) => text).join('')
  }

  write(event: ContentEvent): void {
    switch (event.type) {
      case 'tool_call':
        this.parts.push(event)
        return this.endBlock()
      case 'reasoning_end':
        this.#block('reasoning').part.original = event.original
        return this.endBlock()
      case 'text_end':
        if (this.#open?.part.type !== 'text') return
        Object.assign(this.#open.part, { commentary: event.commentary, original: event.original })
        return this.endBlock()
      default:
        return this.append(event.type, event.text)
    }
  }

  append(type: 'text' | 'reasoning', text: string): void {
    if (text === '') return
    this.#block(type).part.text += text
    if (this.#cancelFlush || this.#isOverdue) return

    // The first delta goes out at once, and those that follow it at a steady rate.
    const { clock } = this.run.host
    if (!this.#open?.started) this.#flush()
    this.#cancelFlush = clock.at(clock.now() + COALESCE_MS, () => {
      this.#cancelFlush = undefined
      if (this.#isWriting) this.#isOverdue = true
      else this.#flush()
    })
  }

  endBlock(): void {
    this.#open = undefined
  }

  /** Flushes all buffered text now. */
  show(): void {
    this.#cancelFlush?.()
    this.#cancelFlush = undefined
    this.#flush(true)
  }

  /** Gives every row its final status and text, with the step's checkpoint. */
  close(status: TextStatus): void {
    this.show()
    for (const { key, part, started } of this.#blocks) {
      const row = { key, run_id: this.run.id, step_id: this.stepId, status, text: part.text }
      if (started) record(this.run, part.type === 'text' ? 'texts' : 'reasoning', row, 'update')
    }
  }

  #block(type: 'text' | 'reasoning'): Block {
    if (this.#open?.part.type === type) return this.#open
    const key = `${this.stepId}.${this.#blocks.length}`
    const block: Block = { key, part: { type, text: '' }, shown: 0, deltas: 0, started: false }
    this.parts.push(block.part)
    this.#blocks.push(block)
    return (this.#open = block)
  }

  #flush(all = false): void {
    this.#isOverdue = false
    const changes = this.#blocks.flatMap((block) =>
      this.#unwrittenChanges(block, all || block !== this.#open),
    )
    if (changes.length === 0) return
    this.#isWriting = true
    this.run.journal.emit(changes, () => {
      this.#isWriting = false
      if (this.#isOverdue) this.#flush()
    })
  }

  #unwrittenChanges(block: Block, isWhole: boolean): Change[] {
    const { key, part, shown, started } = block
    // Never split a surrogate pair between two deltas.
    const isSplit = !isWhole && /[\uD800-\uDBFF]/.test(part.text.slice(-1))
    const text = isSplit ? part.text.slice(0, -1) : part.text
    const isEarly = part.type === 'reasoning' && !isWhole && text.length < shown * REASONING_GROWTH
    if (text.length <= shown || isEarly) return []

    block.shown = text.length
    block.started = true
    const run_id = this.run.id
    const row = { key, run_id, step_id: this.stepId, status: 'streaming' as const }
    if (part.type === 'reasoning') {
      return [timelineChange('reasoning', { ...row, text }, started ? 'update' : 'insert')]
    }

    const deltaKey = `${key}.${block.deltas++}`
    const delta = { key: deltaKey, text_id: key, run_id, delta: text.slice(shown) }
    return [...(started ? [] : [timelineChange('texts', row)]), timelineChange('textDeltas', delta)]
  }
}
