/** The tool calls of a Chat Completions stream. */
import type OpenAI from 'openai'
import type { ToolCallPart } from '../../../../protocol/log/models.js'
import type { Json, JsonObject } from '../../../../support/json.js'
import { parseArguments } from '../../context/conversation.js'

type CallPiece = OpenAI.ChatCompletionChunk.Choice.Delta.ToolCall & { extra_content?: Json }

/** Google may give no index and no id, so a name after whole arguments is all that marks a new call. */
function beginsAnother(call: ToolCallPart, id: string | undefined, piece: CallPiece['function']) {
  if (!piece?.name) return false
  if (id && call.id && id !== call.id) return true
  const isWhole = call.arguments.trim() !== '' && parseArguments(call.arguments) !== undefined
  const startsOver = piece.name !== call.name || /^\s*\{/.test(piece.arguments ?? '')
  return isWhole && call.name !== '' && startsOver
}

/** Puts tool calls together from pieces, which may lack an index, or share one between calls. */
export class CallAssembly {
  readonly all: ToolCallPart[] = []
  /** Google's thought signatures, by the place of their call. */
  readonly extras: JsonObject = {}
  readonly #byIndex = new Map<number | undefined, ToolCallPart>()

  add({ index, id, function: piece, extra_content }: CallPiece): void {
    let call = this.#byIndex.get(index)
    if (!call || beginsAnother(call, id, piece)) {
      call = { type: 'tool_call', id: '', name: '', arguments: '' }
      this.#byIndex.set(index, call)
      this.all.push(call)
    }
    if (extra_content) this.extras[this.all.indexOf(call)] = extra_content
    call.id ||= id ?? ''
    call.name ||= piece?.name ?? ''
    call.arguments += piece?.arguments ?? ''
  }
}
