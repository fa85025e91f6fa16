/** Resolves an agent's choice of model to the provider that serves it. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { isLanguageModel, type LanguageModel } from '../../../protocol/language-model.js'
import { clone, isObject } from '../../../support/json.js'
import { didYouMean } from '../../../support/suggest.js'
import type { AgentHost } from '../host.js'
import type { AgentConfig } from '../config.js'
import { digest } from '../digest.js'
import { explainModelError } from './errors.js'
import { reportingChunks } from './keep-alive.js'
import { fetchOllamaProfile, ollamaProfile } from './openai/ollama.js'
import { listedWindow, tableProfile, type ModelProfile } from './profiles.js'
import type {
  Connection,
  GeneratingProvider,
  ModelChoice,
  ModelEvent,
  ModelOption,
  ModelRequest,
  ProviderName,
} from './provider.js'

type Wire = (request: ModelRequest, connection: Connection) => AsyncIterable<ModelEvent>

interface Preset {
  /** The SDKs are large, so each is loaded on first use. */
  load(): Promise<{ stream: Wire }>
  baseUrl?: string
  baseUrlVariable?: string
  keyVariable?: string
  model?: string
  /** For an API that requires a token limit: the default for a model whose maximum is unknown. */
  maxTokens?: number
  /** The context window to assume for an unknown model. */
  contextWindow?: number
  /** What holds for all of the service's models. */
  profile?: ModelProfile
  /** Asks the service about a model. */
  fetchProfile?(model: string, connection: Connection, signal: AbortSignal): Promise<ModelProfile>
}

const DEFAULT_CONTEXT_WINDOW = 128_000

/** Enough for long thinking and a long answer. It is raised for a reply that needs more. */
const USUAL_MAX_TOKENS = 64_000

const chatCompletions = () => import('./openai/chat-completions.js')

const presets: Record<ProviderName, Preset> = {
  anthropic: {
    load: () => import('./anthropic/messages.js'),
    baseUrl: 'https://api.anthropic.com',
    baseUrlVariable: 'ANTHROPIC_BASE_URL',
    keyVariable: 'ANTHROPIC_API_KEY',
    model: 'claude-sonnet-5-5',
    maxTokens: 8192,
    contextWindow: 200_000,
  },
  openai: {
    load: () => import('./openai/responses.js'),
    baseUrl: 'https://api.openai.com/v1',
    baseUrlVariable: 'OPENAI_BASE_URL',
    keyVariable: 'OPENAI_API_KEY',
    model: 'gpt-5.4',
  },
  'openai-compatible': { load: chatCompletions },
  ollama: {
    load: chatCompletions,
    baseUrl: 'http://localhost:11434/v1',
    profile: ollamaProfile,
    fetchProfile: fetchOllamaProfile,
  },
  openrouter: {
    load: chatCompletions,
    baseUrl: 'https://openrouter.ai/api/v1',
    keyVariable: 'OPENROUTER_API_KEY',
  },
  google: {
    load: chatCompletions,
    baseUrl: 'https://generativelanguage.googleapis.com/v1beta/openai',
    keyVariable: 'GEMINI_API_KEY',
  },
}

export interface ChosenModel {
  /** Equal for the same model at the same service. Stored adaptations refer to it. */
  id: string
  provider: string
  model: string
  /** The limit of a reply if the agent sets none. */
  maxTokens?: number
  /** The context window to assume if the profile has none. */
  assumedWindow: number
  /** Each field comes from the user's config, or else the service, or else the built-in table. */
  profile(signal: AbortSignal): Promise<ModelProfile>
  stream(request: ModelRequest): AsyncIterable<ModelEvent>
}

/** The models that a run has not given up on. The last always stays. */
export function remainingModels(
  models: ChosenModel[],
  abandoned: ReadonlySet<string>,
): ChosenModel[] {
  return models.filter(({ id }, index) => index === models.length - 1 || !abandoned.has(id))
}

type Access = Pick<AgentHost, 'env' | 'fetch'> & Pick<AgentConfig, 'getApiKey' | 'onPayload'>

export function toChoice(option: ModelOption = {}): ModelChoice {
  return typeof option === 'string' || isLanguageModel(option) ? { model: option } : option
}

/** The server's choice fills the gaps in an agent's, unless the agent names another provider. */
export function chooseModel(
  own: ModelChoice,
  serverChoice: ModelOption | undefined,
  access: Access,
): ChosenModel {
  const choice = inherit(own, toChoice(serverChoice))
  const { model, provider = 'anthropic', profile = {} } = choice
  if (typeof model === 'object') return languageModel(model, choice)
  checkProvider(provider)
  if (typeof provider === 'string') return builtInModel(provider, { ...choice, model }, access)

  return externalModel(provider.name ?? 'custom', model ?? 'custom', profile, (request) =>
    'stream' in provider ? provider.stream(request) : generateAsStream(provider, request),
  )
}

function inherit(own: ModelChoice, server: ModelChoice): ModelChoice {
  // An AI SDK model is its own provider, so it inherits nothing and passes nothing on.
  if (typeof own.model === 'object') return own
  const provider = own.provider ?? server.provider
  const isSame =
    typeof server.model === 'object'
      ? (own.provider ?? own.model ?? own.baseUrl) === undefined
      : (server.provider ?? 'anthropic') === (provider ?? 'anthropic')
  const inherited = isSame ? server : {}
  const { model = inherited.model, baseUrl = inherited.baseUrl } = own
  const isSameModel = model === inherited.model && baseUrl === inherited.baseUrl
  const profile = { ...(isSameModel && inherited.profile), ...own.profile }
  return { provider, model, baseUrl, profile }
}

export function checkProvider(provider: NonNullable<ModelChoice['provider']>): void {
  if (typeof provider === 'string') {
    if (Object.hasOwn(presets, provider)) return
    const names = Object.keys(presets)
    throw configError(
      `No provider ${quote(provider)}.${didYouMean(provider, names)} Use one of: ${names.join(', ')}.`,
    )
  }
  if (isLanguageModel(provider)) {
    throw configError('"provider" is an AI SDK model. Give it as "model".')
  }
  if (!isObject(provider) || typeof (provider.stream ?? provider.generate) !== 'function') {
    throw configError('A "provider" of your own needs a stream() or a generate() method.')
  }
}

function builtInModel(
  provider: ProviderName,
  { model: name, baseUrl: given, profile: own = {} }: ModelChoice & { model?: string },
  access: Access,
): ChosenModel {
  const preset = presets[provider]
  const model = name ?? preset.model
  if (!model) throw configError(`The provider "${provider}" has no default model. Set "model".`)
  const { baseUrlVariable, contextWindow: assumedWindow = DEFAULT_CONTEXT_WINDOW } = preset
  const baseUrl = given || (baseUrlVariable && access.env[baseUrlVariable]) || preset.baseUrl

  async function* stream(request: ModelRequest): AsyncIterable<ModelEvent> {
    const connection = await connect(provider, request.model, baseUrl, access)
    const wire = await preset.load()
    try {
      const fetch = reportingChunks(connection.fetch, request.keepAlive)
      yield* wire.stream(request, { ...connection, fetch })
    } catch (error) {
      throw explainModelError(error, connection)
    }
  }

  const known = { ...tableProfile(model), ...preset.profile }
  const profile = async (signal: AbortSignal): Promise<ModelProfile> => {
    const found = preset.fetchProfile
      ? await preset
          .fetchProfile(model, await connect(provider, model, baseUrl, access), signal)
          // The model call will fail too, and report the cause.
          .catch(() => ({}))
      : { contextWindow: own.contextWindow ?? (await listedWindow(model, provider, baseUrl)) }
    return override({ ...known, ...found }, own)
  }

  const { maxOutputTokens = preset.maxTokens } = override(known, own)
  const maxTokens = preset.maxTokens && Math.min(maxOutputTokens ?? Infinity, USUAL_MAX_TOKENS)
  const id = digest([provider, model, baseUrl])
  return { id, provider, model, maxTokens, assumedWindow, profile, stream }
}

function override(known: ModelProfile, own: ModelProfile): ModelProfile {
  const given = Object.entries(own).filter(([, value]) => value !== undefined)
  return { ...known, ...Object.fromEntries(given) }
}

async function connect(
  provider: ProviderName,
  model: string,
  baseUrl: string | undefined,
  { env, fetch, getApiKey, onPayload }: Access,
): Promise<Connection> {
  const { keyVariable } = presets[provider]
  if (!baseUrl) throw configError(`The provider "${provider}" needs an address. Set "baseUrl".`)

  const apiKey = (
    (await getApiKey?.(provider, { model, baseUrl })) ||
    (keyVariable && env[keyVariable])
  )?.trim()
  if (keyVariable && !apiKey) {
    throw configError(
      `There is no API key for ${provider}. Set ${keyVariable} to your key in the file .env, in the folder where the server or its worker is started, and start that again.`,
    )
  }
  // "localhost:11434" parses too, with "localhost" for its scheme.
  if (!URL.canParse(baseUrl) || !/^https?:$/.test(new URL(baseUrl).protocol)) {
    throw configError(
      `The address of "${provider}" is not a URL. Begin it with http:// or https://.`,
    )
  }

  async function finalizeBody<Body extends object>(body: Body): Promise<Body> {
    // A copy, because the body shares its parts with the stored conversation.
    const copy = onPayload ? clone(body) : body
    const changed = await onPayload?.(copy, { provider, model })
    return isObject(changed) ? (changed as Body) : copy
  }
  return { baseUrl, apiKey, env, fetch, finalizeBody }
}

function languageModel(
  model: LanguageModel,
  { provider, baseUrl, profile = {} }: ModelChoice,
): ChosenModel {
  if (provider !== undefined || baseUrl !== undefined) {
    const option = provider === undefined ? 'baseUrl' : 'provider'
    throw configError(
      `The AI SDK model ${quote(model.modelId)} has its own provider and address. Leave out "${option}".`,
    )
  }
  return externalModel(model.provider, model.modelId, profile, async function* (request) {
    yield* (await import('./ai-sdk/stream.js')).stream(request, model)
  })
}

/** An AI SDK model or a custom provider. Its errors are classified as a built-in provider's are. */
function externalModel(
  provider: string,
  model: string,
  own: ModelProfile,
  call: ChosenModel['stream'],
): ChosenModel {
  async function* stream(request: ModelRequest): AsyncIterable<ModelEvent> {
    try {
      yield* call(request)
    } catch (error) {
      throw explainModelError(error)
    }
  }
  const profile = async (): Promise<ModelProfile> => {
    const contextWindow = own.contextWindow ?? (await listedWindow(model, provider))
    return override({ ...tableProfile(model), contextWindow }, own)
  }
  const id = digest([provider, model, undefined])
  return { id, provider, model, assumedWindow: DEFAULT_CONTEXT_WINDOW, profile, stream }
}

async function* generateAsStream(
  provider: GeneratingProvider,
  request: ModelRequest,
): AsyncIterable<ModelEvent> {
  const reply = await provider.generate(request.messages, request.tools, request)
  const { text, toolCalls = [], usage } = reply
  if (text) yield { type: 'text', text }
  for (const { id = '', name, arguments: given = {} } of toolCalls) {
    const json = typeof given === 'string' ? given : JSON.stringify(given)
    yield { type: 'tool_call', id, name, arguments: json }
  }
  yield { type: 'finish', reason: toolCalls.length > 0 ? 'tool_calls' : 'stop', usage }
}

function configError(message: string): WakelogError {
  return new WakelogError('ERR_CONFIG', message)
}
