/** The differences between AI SDK provider packages that the specification does not hide. */
import type { LanguageModel } from '../../../../protocol/language-model.js'
import type { Original, ReplyPart } from '../../../../protocol/log/models.js'
import { isObject, type Json } from '../../../../support/json.js'
import { refuses, type ModelRequest, type ProviderOptions } from '../provider.js'
import type { Part } from './specification.js'

export interface Dialect {
  version: LanguageModel['specificationVersion']
  /** The API behind the package: Anthropic's, Bedrock's, Google's or OpenAI's. */
  api?: 'messages' | 'converse' | 'gemini' | 'responses' | 'chat'
  isClaude: boolean
  /** The service keeps its responses, and the package refers to their items by id. */
  isStored: boolean
  /** The `provider` of the originals that this model writes and reads. */
  owner: string
  /** Put on a message, it asks the service to cache the prompt up to there. */
  cacheMark?: ProviderOptions
}

/** By a model's `provider`, such as `vertex.anthropic.messages` or `azure.responses`. */
const apis = [
  ['messages', /anthropic|\.messages$/],
  ['converse', /^amazon-bedrock$/],
  ['gemini', /^google\.(generative-ai|vertex)/],
  ['responses', /\.responses$/],
  ['chat', /\.chat$/],
] as const

export function dialectOf(model: LanguageModel, request: ModelRequest): Dialect {
  const { providerOptions: options = {} } = request
  const { specificationVersion: version, provider, modelId } = model
  const api = apis.find(([, pattern]) => pattern.test(provider))?.[0]
  const isClaude = api === 'messages' || modelId.includes('claude')

  const readsAzure = provider.includes('azure') && version !== 'v2'
  const store = ((readsAzure && options.azure) || options.openai)?.store
  const isStored = api === 'responses' && store === true
  // The prefix keeps these apart from a built-in provider's originals, which have another form.
  // The id of an item that was not stored cannot be looked up, so the two modes are apart too.
  const owner = `ai-sdk:${provider}${isStored ? ':stored' : ''}`

  // A request may have four marks, so ours give way to one that the user has set.
  const isMarked = isObject(options.anthropic?.cacheControl)
  const hasCache = isClaude && !refuses(request, 'cacheMarks')
  const mark: ProviderOptions =
    api === 'converse'
      ? { bedrock: { cachePoint: { type: 'default' } } }
      : { anthropic: { cacheControl: { type: 'ephemeral' } } }
  const cacheMark = hasCache && !isMarked ? mark : undefined
  return { version, api, isClaude, isStored, owner, cacheMark }
}

/** What is stored with a part of a reply, for the provider package that wrote it. */
export interface Kept {
  /** It came as a part's `providerMetadata`, and goes back as its `providerOptions`. */
  metadata?: ProviderOptions
  /**
   * A part that our messages have no form for, such as a call that the service ran itself. Like
   * redacted thinking, it is kept as reasoning with no text.
   */
  part?: Part
}

export function toOriginal(kept: Kept, { owner }: Dialect): Original {
  return { provider: owner, block: JSON.parse(JSON.stringify(kept)) as Json }
}

/** Returns undefined for a part that another provider wrote. */
export function keptOf({ original }: ReplyPart, { owner }: Dialect): Kept | undefined {
  return original?.provider === owner ? (original.block as Kept) : undefined
}
