/** Turns a reply, as it grows, into the events that take a page from what it has to what there is. */
import type { Keyed } from './replies.js'
import {
  isTextPart,
  isToolPart,
  type Chunk,
  type ReplyPart,
  type TextPart,
  type ToolPart,
  type UiMessage,
} from './ui-messages.js'

export class Chunker {
  /** Each part as the page has it. */
  readonly #sent = new Map<string, ReplyPart>()
  #step?: string

  /** For a page that has the start of this message, and goes on with it. */
  assume(parts: Keyed[], posted: UiMessage['parts']): void {
    const calls = new Map(posted.filter(isToolPart).map((part) => [part.toolCallId, part]))
    const lastCall = parts.findLastIndex(
      ({ part }) => isToolPart(part) && calls.has(part.toolCallId),
    )
    const textsAfter = posted.slice(posted.findLastIndex(isToolPart) + 1).filter(isTextPart).length

    for (const { key, step, part } of parts.slice(0, lastCall + 1 + textsAfter)) {
      const known = isToolPart(part) ? calls.get(part.toolCallId) : part
      if (known) this.#sent.set(key, known)
      this.#step = step ?? this.#step
    }
  }

  next(parts: Keyed[]): Chunk[] {
    const chunks = this.#endCutOff(parts)
    for (const { key, step = this.#step, part } of parts) {
      const before = this.#sent.get(key)
      if (!before && step !== this.#step) {
        if (this.#step !== undefined) chunks.push({ type: 'finish-step' })
        chunks.push({ type: 'start-step' })
        this.#step = step
      }
      if (isTextPart(part)) chunks.push(...textChunks(key, part, before as TextPart | undefined))
      else if (JSON.stringify(part) === JSON.stringify(before)) continue
      else if (isToolPart(part)) chunks.push(...toolChunks(part, before as ToolPart | undefined))
      else chunks.push({ ...part })
      this.#sent.set(key, part)
    }
    return chunks
  }

  /** The protocol cannot take text back, so an attempt that is made again is ended with a mark. */
  #endCutOff(parts: Keyed[]): Chunk[] {
    const chunks: Chunk[] = []
    for (const [id, part] of this.#sent) {
      if (!isTextPart(part) || part.state === 'done' || parts.some(({ key }) => key === id))
        continue
      const providerMetadata = { wakelog: { interrupted: true } }
      chunks.push({ type: `${part.type}-end`, id, providerMetadata })
      this.#sent.delete(id)
    }
    return chunks
  }
}

function textChunks(id: string, { type, text, state }: TextPart, before?: TextPart): Chunk[] {
  if (before?.state === 'done') return []
  const delta = text.slice(before?.text.length)
  return [
    ...(before ? [] : [{ type: `${type}-start`, id }]),
    ...(delta ? [{ type: `${type}-delta`, id, delta }] : []),
    ...(state === 'done' ? [{ type: `${type}-end`, id }] : []),
  ]
}

function toolChunks(part: ToolPart, before?: ToolPart): Chunk[] {
  const { toolCallId, input, providerExecuted, approval, output, errorText, preliminary } = part
  const call = { toolCallId, providerExecuted }
  const chunks: Chunk[] = []
  // This is the event at which the SDK calls the page's `onToolCall`, so it must come only once.
  if (!before || (!providerExecuted && before.providerExecuted)) {
    const toolName = part.type.slice('tool-'.length)
    chunks.push({ type: 'tool-input-available', ...call, toolName, input })
  }
  const isAsked = part.state === 'approval-requested' || part.state === 'output-denied'
  if (isAsked && before?.approval?.id !== approval?.id)
    chunks.push({ type: 'tool-approval-request', toolCallId, approvalId: approval?.id })

  if (part.state === 'output-denied') chunks.push({ type: 'tool-output-denied', toolCallId })
  if (part.state === 'output-error') chunks.push({ type: 'tool-output-error', ...call, errorText })
  if (part.state === 'output-available')
    chunks.push({ type: 'tool-output-available', ...call, output, preliminary })
  return chunks
}
