/** From an agent's config to the provider that serves it. */
import { quote, WakelogError } from '../../../protocol/errors.js'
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
}

const chatCompletions = () => import('./chat-completions.js')

const presets: Record<ProviderName, Preset> = {
  anthropic: {
    load: () => import('./messages.js'),
    baseUrl: 'https://api.anthropic.com',
    baseUrlVariable: 'ANTHROPIC_BASE_URL',
    keyVariable: 'ANTHROPIC_API_KEY',
    model: 'claude-sonnet-5-5',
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
  stream(request: ModelRequest): AsyncIterable<ModelEvent>
}

export interface KeySources {
  env: Record<string, string | undefined>
  getApiKey?: (provider: string) => string | undefined | Promise<string | undefined>
}

/** The server's choice fills the gaps in an agent's, unless the agent names another provider. */
export function chooseModel(
  own: ModelChoice,
  serverChoice: string | ModelChoice | undefined,
  keys: KeySources,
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
    const connection = await connect(provider as ProviderName, baseUrl, keys)
    const wire = await preset.load()
    try {
      yield* wire.stream(request, connection)
    } catch (error) {
      throw explainModelError(error, connection)
    }
  }
  return { provider, model: chosen, stream }
}

async function connect(
  provider: ProviderName,
  given: string | undefined,
  { env, getApiKey }: KeySources,
): Promise<Connection> {
  const { keyVariable, baseUrlVariable, baseUrl: usual } = presets[provider]
  const baseUrl = given || (baseUrlVariable && env[baseUrlVariable]) || usual
  if (!baseUrl) throw configError(`The provider "${provider}" needs an address. Set "baseUrl".`)

  const apiKey = ((await getApiKey?.(provider)) || (keyVariable && env[keyVariable]))?.trim()
  if (keyVariable && !apiKey) {
    throw configError(
      `There is no API key for ${provider}. Set ${keyVariable} where the server runs, or give useAgent a getApiKey.`,
    )
  }
  return { baseUrl, apiKey }
}

function customModel(provider: StreamingProvider | GeneratingProvider, model: string): ChosenModel {
  if (!('stream' in provider || 'generate' in provider)) {
    throw configError('A provider of your own needs a stream() or a generate() method.')
  }

  async function* stream(request: ModelRequest): AsyncIterable<ModelEvent> {
    try {
      yield* 'stream' in provider ? provider.stream(request) : generateAsStream(provider, request)
    } catch (error) {
      throw explainModelError(error)
    }
  }
  return { provider: provider.name ?? 'custom', model, stream }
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
