/** Chat Completions has no field for reasoning, so each service adds its own, and wants it sent back. */
import type { ReplyPart } from '../../../../protocol/log/models.js'
import { isObject, type JsonObject } from '../../../../support/json.js'
import type { ModelEvent, ModelRequest } from '../provider.js'

/** What DeepSeek and OpenRouter add to a delta. */
export interface ReasoningDelta {
  reasoning_content?: string | null
  reasoning?: string | null
  reasoning_details?: JsonObject[] | null
}

/** With tools, these models refuse an assistant message that has no `reasoning_content`. */
const WANTS_THOUGHTS = /^deepseek-(chat|reasoner|flash|pro|v[4-9])/

/** These models refuse a tool call with no signature. `UNSIGNED` is Google's stand-in for one. */
const WANTS_SIGNATURES = /^(models\/)?gemini-(?![12]\b)/
const UNSIGNED = { google: { thought_signature: 'skip_thought_signature_validator' } }

/** Fields go back to the model that wrote them, and to no other. */
function originOf({ model }: ModelRequest): string {
  return `chat:${model}`
}

/** Collects the reasoning of one reply. */
export class Reasoning {
  #thought = ''
  #keptLength = 0
  readonly #details: JsonObject[] = []

  constructor(private readonly request: ModelRequest) {}

  add({ reasoning_content, reasoning_details }: ReasoningDelta): void {
    this.#thought += reasoning_content ?? ''
    for (const piece of reasoning_details ?? []) addDetail(this.#details, piece)
  }

  /** Call it before the tool calls. `callExtras` has Google's signatures, by the index of their call. */
  keepAll(callExtras: JsonObject): ModelEvent[] {
    return this.keepThought({
      ...(this.#details.length > 0 && { reasoning_details: this.#details }),
      ...(Object.keys(callExtras).length > 0 && { callExtras }),
    })
  }

  /** Call it before each text, since reasoning at the end of a reply is never sent back. */
  keepThought(block: JsonObject = {}): ModelEvent[] {
    if (this.#thought.length > this.#keptLength) block.reasoning_content = this.#thought
    this.#keptLength = this.#thought.length
    if (Object.keys(block).length === 0) return []
    return [{ type: 'reasoning_end', original: { provider: originOf(this.request), block } }]
  }
}

/** OpenRouter streams a block of reasoning in pieces, and its signature holds only for the whole. */
function addDetail(details: JsonObject[], piece: JsonObject): void {
  const last = details.at(-1)
  const field = piece.type === 'reasoning.summary' ? 'summary' : 'text'
  const isText = piece.type === `reasoning.${field}`
  const isSameBlock = last && last.type === piece.type && last.index === piece.index
  if (!isText || !isSameBlock || last.signature) {
    details.push({ ...piece })
    return
  }
  const text = [last[field], piece[field]].filter((each) => typeof each === 'string').join('')
  const given = Object.entries(piece).filter(([, value]) => value !== null && value !== '')
  Object.assign(last, Object.fromEntries(given), { [field]: text })
}

/** What goes back with an assistant's message: its own fields, and those of each of its calls. */
export function keptOf(
  content: ReplyPart[],
  request: ModelRequest,
): { fields: JsonObject; callExtras: Record<string, unknown> } {
  const kept: JsonObject = {}
  for (const part of content) {
    if (part.type === 'reasoning' && part.original?.provider === originOf(request)) {
      Object.assign(kept, part.original.block)
    }
  }
  const { callExtras, ...fields } = kept
  const { model, tools } = request

  // Only tool use needs the reasoning sent back, and some services refuse it otherwise.
  const hasCalls = content.some(({ type }) => type === 'tool_call')
  if (tools.length === 0 && !hasCalls) return { fields: {}, callExtras: {} }

  if (WANTS_THOUGHTS.test(model)) fields.reasoning_content ??= ' '
  const unsigned = WANTS_SIGNATURES.test(model) ? { 0: UNSIGNED } : {}
  return { fields, callExtras: isObject(callExtras) ? callExtras : unsigned }
}
