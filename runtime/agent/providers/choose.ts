/** From an agent's config to the provider that serves it. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { clone, isObject } from '../../../protocol/json.js'
import { didYouMean } from '../../../protocol/suggest.js'
import { explainModelError } from './errors.js'
import type {
  Connection,
  GeneratingProvider,
  ModelChoice,
  ModelEvent,
  ModelRequest,
  ProviderName,
  StreamingProvider,
} from './provider.js'

type Wire = (request: ModelRequest, connection: Connection) => AsyncIterable<ModelEvent>

interface Preset {
  /** The SDKs are large, so each is loaded on first use. */
  load(): Promise<{ stream: Wire }>
  baseUrl?: string
  baseUrlVariable?: string
  keyVariable?: string
  model?: string
  /** For an API that requires a limit. */
  maxTokens?: number
  contextWindow?: number
}

const DEFAULT_CONTEXT_WINDOW = 128_000

const chatCompletions = () => import('./chat-completions.js')

const presets: Record<ProviderName, Preset> = {
  anthropic: {
    load: () => import('./messages.js'),
    baseUrl: 'https://api.anthropic.com',
    baseUrlVariable: 'ANTHROPIC_BASE_URL',
    keyVariable: 'ANTHROPIC_API_KEY',
    model: 'claude-sonnet-5-5',
    maxTokens: 8192,
    contextWindow: 200_000,
  },
  openai: {
    load: () => import('./responses.js'),
    baseUrl: 'https://api.openai.com/v1',
    baseUrlVariable: 'OPENAI_BASE_URL',
    keyVariable: 'OPENAI_API_KEY',
    model: 'gpt-5.4',
  },
  'openai-compatible': { load: chatCompletions },
  ollama: { load: chatCompletions, baseUrl: 'http://localhost:11434/v1' },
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
  provider: string
  model: string
  maxTokens?: number
  contextWindow: number
  stream(request: ModelRequest): AsyncIterable<ModelEvent>
}

export interface Access {
  env: Record<string, string | undefined>
  getApiKey?: (
    provider: string,
    target: { model: string; baseUrl: string },
  ) => string | undefined | Promise<string | undefined>
  onPayload?: (body: object, model: { provider: string; model: string }) => unknown
}

/** The server's choice fills the gaps in an agent's, unless the agent names another provider. */
export function chooseModel(
  own: ModelChoice,
  serverChoice: string | ModelChoice | undefined,
  access: Access,
): ChosenModel {
  const server = typeof serverChoice === 'string' ? { model: serverChoice } : (serverChoice ?? {})
  const provider = own.provider ?? server.provider ?? 'anthropic'
  const inherited = (server.provider ?? 'anthropic') === provider ? server : {}
  const { model = inherited.model, baseUrl = inherited.baseUrl } = own

  if (typeof provider !== 'string') return customModel(provider, model ?? 'custom')
  if (!Object.hasOwn(presets, provider)) {
    const names = Object.keys(presets)
    throw configError(
      `No provider ${quote(provider)}.${didYouMean(provider, names)} Use one of: ${names.join(', ')}.`,
    )
  }

  const preset = presets[provider]
  const chosen = model ?? preset.model
  if (!chosen) throw configError(`The provider "${provider}" has no default model. Set "model".`)

  async function* stream(request: ModelRequest): AsyncIterable<ModelEvent> {
    const connection = await connect(provider as ProviderName, request.model, baseUrl, access)
    const wire = await preset.load()
    try {
      yield* wire.stream(request, connection)
    } catch (error) {
      throw explainModelError(error, connection)
    }
  }
  const { maxTokens, contextWindow = DEFAULT_CONTEXT_WINDOW } = preset
  return { provider, model: chosen, maxTokens, contextWindow, stream }
}

async function connect(
  provider: ProviderName,
  model: string,
  given: string | undefined,
  { env, getApiKey, onPayload }: Access,
): Promise<Connection> {
  const { keyVariable, baseUrlVariable, baseUrl: usual } = presets[provider]
  const baseUrl = given || (baseUrlVariable && env[baseUrlVariable]) || usual
  if (!baseUrl) throw configError(`The provider "${provider}" needs an address. Set "baseUrl".`)

  const apiKey = (
    (await getApiKey?.(provider, { model, baseUrl })) ||
    (keyVariable && env[keyVariable])
  )?.trim()
  if (keyVariable && !apiKey) {
    throw configError(
      `There is no API key for ${provider}. Set ${keyVariable} where the handler runs, or give useAgent a getApiKey.`,
    )
  }
  // "localhost:11434" parses too, with "localhost" for its scheme.
  if (!URL.canParse(baseUrl) || !/^https?:$/.test(new URL(baseUrl).protocol)) {
    throw configError(
      `The address of "${provider}" is not a URL. Begin it with http:// or https://.`,
    )
  }

  async function finish<Body extends object>(body: Body): Promise<Body> {
    // A copy, because the body shares its parts with the stored conversation.
    const copy = onPayload ? clone(body) : body
    const changed = await onPayload?.(copy, { provider, model })
    return isObject(changed) ? (changed as Body) : copy
  }
  return { baseUrl, apiKey, finish }
}

function customModel(provider: StreamingProvider | GeneratingProvider, model: string): ChosenModel {
  if (!isObject(provider) || !('stream' in provider || 'generate' in provider)) {
    throw configError('A provider of your own needs a stream() or a generate() method.')
  }

  async function* stream(request: ModelRequest): AsyncIterable<ModelEvent> {
    try {
      yield* 'stream' in provider ? provider.stream(request) : generateAsStream(provider, request)
    } catch (error) {
      throw explainModelError(error)
    }
  }
  return {
    provider: provider.name ?? 'custom',
    model,
    contextWindow: DEFAULT_CONTEXT_WINDOW,
    stream,
  }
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
