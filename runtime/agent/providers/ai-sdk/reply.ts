/** From the content of an AI SDK stream to our events. */
import type { Original } from '../../../../protocol/log/models.js'
import type { Json } from '../../../../support/json.js'
import { parseArguments } from '../../context/conversation.js'
import type { ModelEvent, ProviderOptions } from '../provider.js'
import { toOriginal, type Dialect } from './dialect.js'
import type { Part, StreamPart } from './specification.js'

interface Block {
  type: 'text' | 'reasoning'
  metadata?: ProviderOptions
  /** Set once we have ended the block. */
  original?: Original
}

/**
 * The SDK's blocks may overlap, and ours follow one another. So a block ends when the next has
 * something to show, and metadata that comes later is added to the `original` that it was given.
 */
export class ReplyReader {
  readonly #blocks = new Map<string, Block>()
  /** The block that is being emitted. */
  #current?: Block
  /** The calls that have begun and are not yet whole, by id. */
  readonly #unfinished = new Map<string, { name: string; arguments: string }>()

  constructor(private readonly dialect: Dialect) {}

  *read(part: StreamPart): Iterable<ModelEvent> {
    const { providerMetadata: metadata } = part
    switch (part.type) {
      case 'text-start':
      case 'reasoning-start':
        this.#block(part)
        break
      case 'text-delta':
      case 'reasoning-delta': {
        const block = this.#block(part)
        if (!part.delta) break
        if (block !== this.#current) yield* this.end()
        this.#current = block
        yield { type: block.type, text: part.delta }
        break
      }
      case 'text-end':
      case 'reasoning-end': {
        const block = this.#block(part)
        this.#blocks.delete(`${block.type} ${part.id}`)
        // Reasoning may be all metadata, as when it is encrypted.
        if (block.type === 'reasoning' && block.metadata && !block.original) {
          if (block !== this.#current) yield* this.end()
          this.#current = block
        }
        if (block === this.#current) yield* this.end()
        break
      }
      case 'tool-input-start':
        if (part.providerExecuted) break
        this.#unfinished.set(part.id, { name: part.toolName, arguments: '' })
        break
      case 'tool-input-delta': {
        const call = this.#unfinished.get(part.id)
        if (call) call.arguments += part.delta
        break
      }
      case 'tool-call': {
        const { toolCallId, toolName, providerExecuted } = part
        this.#unfinished.delete(toolCallId)
        if (providerExecuted) {
          const input = (parseArguments(part.input) ?? {}) as Json
          const call = { toolCallId, toolName, input, providerExecuted }
          yield* this.#keep({ type: 'tool-call', ...call, providerOptions: metadata })
          break
        }
        yield* this.end()
        const original = metadata && toOriginal({ metadata }, this.dialect)
        yield { type: 'tool_call', id: toolCallId, name: toolName, arguments: part.input, original }
        break
      }
      case 'tool-result': {
        if (part.preliminary) break
        const output = { type: part.isError ? 'error-json' : 'json', value: part.result }
        const result = { toolCallId: part.toolCallId, toolName: part.toolName, output }
        yield* this.#keep({ type: 'tool-result', ...result, providerOptions: metadata })
        break
      }
      case 'custom':
        // This one begins every reply, and is never read back.
        if (part.kind === 'anthropic.message_start') break
        yield* this.#keep({ type: 'custom', kind: part.kind, providerOptions: metadata })
        break
      case 'file': {
        const message = `The model made a file of type ${part.mediaType}, which is left out.`
        yield { type: 'warning', message }
        break
      }
      default:
        break
    }
  }

  /** Ends the block that is being emitted. */
  *end(): Iterable<ModelEvent> {
    const block = this.#current
    if (!block) return
    this.#current = undefined
    const { type, metadata } = block
    // Reasoning goes back even with no metadata, since some services want its text.
    const isKept = type === 'reasoning' || metadata || [...this.#blocks.values()].includes(block)
    const original = isKept ? toOriginal({ metadata }, this.dialect) : undefined
    block.original = original

    if (type === 'reasoning') yield { type: 'reasoning_end', original }
    else {
      const commentary = Object.values(metadata ?? {}).some((each) => each?.phase === 'commentary')
      yield { type: 'text_end', commentary: commentary || undefined, original }
    }
  }

  /** The partial tool calls that the token limit cut short. */
  *unfinishedCalls(): Iterable<ModelEvent> {
    for (const [id, call] of this.#unfinished) yield { type: 'tool_call', id, ...call }
  }

  /** The block that a part belongs to, with the part's metadata added. */
  #block(part: StreamPart & { id: string }): Block {
    const type = part.type.startsWith('text') ? 'text' : 'reasoning'
    const block = this.#blocks.get(`${type} ${part.id}`) ?? { type }
    this.#blocks.set(`${type} ${part.id}`, block)

    for (const [name, fields] of Object.entries(part.providerMetadata ?? {})) {
      block.metadata = { ...block.metadata, [name]: { ...block.metadata?.[name], ...fields } }
      if (!block.original) continue
      Object.assign(block.original, toOriginal({ metadata: block.metadata }, this.dialect))
    }
    return block
  }

  *#keep(part: Part): Iterable<ModelEvent> {
    yield* this.end()
    yield { type: 'reasoning_end', original: toOriginal({ part }, this.dialect) }
  }
}
