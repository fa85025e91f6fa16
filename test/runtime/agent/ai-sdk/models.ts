import * as bedrock4 from '@ai-sdk/amazon-bedrock'
import * as anthropic4 from '@ai-sdk/anthropic'
import * as azure4 from '@ai-sdk/azure'
import * as google4 from '@ai-sdk/google'
import * as openai4 from '@ai-sdk/openai'
import * as anthropic2 from 'ai-sdk-v2-anthropic'
import * as bedrock2 from 'ai-sdk-v2-bedrock'
import * as google2 from 'ai-sdk-v2-google'
import * as openai2 from 'ai-sdk-v2-openai'
import * as anthropic3 from 'ai-sdk-v3-anthropic'
import * as bedrock3 from 'ai-sdk-v3-bedrock'
import * as google3 from 'ai-sdk-v3-google'
import * as openai3 from 'ai-sdk-v3-openai'
import { stream } from '../../../../runtime/agent/providers/ai-sdk/stream.js'
import { agentType } from '../../../support/agents.js'
import { KEY, startModelServer } from '../../../support/model-server/index.js'
import { startRuntime } from '../../../support/runtimes.js'
import { bedrock } from './services/bedrock.js'
import { gemini } from './services/gemini.js'
import { startService } from './services/index.js'
import { responses } from './services/responses.js'

export const versions = ['v2', 'v3', 'v4']

const openai = { v2: openai2, v3: openai3, v4: openai4 }

/** Each is given an address and credentials, so that it looks for none of its own. */
const providers = {
  anthropic: {
    packages: { v2: anthropic2, v3: anthropic3, v4: anthropic4 },
    create: ({ createAnthropic }, url, id = 'claude-sonnet-4-6') =>
      createAnthropic({ baseURL: `${url}/v1`, apiKey: KEY })(id),
  },
  bedrock: {
    wire: bedrock,
    packages: { v2: bedrock2, v3: bedrock3, v4: bedrock4 },
    create: ({ createAmazonBedrock }, baseURL, id = 'us.anthropic.claude-sonnet-4-6') =>
      createAmazonBedrock({
        baseURL,
        apiKey: '',
        region: 'us-east-1',
        accessKeyId: 'local',
        secretAccessKey: KEY,
        sessionToken: 'local',
      })(id),
  },
  google: {
    wire: gemini,
    packages: { v2: google2, v3: google3, v4: google4 },
    create: ({ createGoogleGenerativeAI }, baseURL, id = 'gemini-3-pro-preview') =>
      createGoogleGenerativeAI({ baseURL, apiKey: KEY })(id),
  },
  openai: {
    wire: responses,
    packages: openai,
    create: ({ createOpenAI }, baseURL, id = 'gpt-5.4') =>
      createOpenAI({ baseURL, apiKey: KEY })(id),
  },
  azure: {
    wire: responses,
    packages: { v4: azure4 },
    create: ({ createAzure }, baseURL, id = 'gpt-5.4') => createAzure({ baseURL, apiKey: KEY })(id),
  },
  'openai-chat': {
    packages: openai,
    create: ({ createOpenAI }, url, id = 'gpt-4.1') =>
      createOpenAI({ baseURL: `${url}/v1`, apiKey: KEY }).chat(id),
  },
}

/** The names, such as `bedrock v3`, of these providers' packages, or of all. */
export const packagesOf = (...names) =>
  (names.length > 0 ? names : Object.keys(providers)).flatMap((name) =>
    Object.keys(providers[name].packages).map((version) => `${name} ${version}`),
  )

/** A real package's model, and the local service that it talks to. */
export async function startModel(name, script, modelId?) {
  const [provider, version] = name.split(' ')
  const { wire, packages, create } = providers[provider]
  const service = await (wire ? startService(wire, script) : startModelServer(script))
  return { service, model: create(packages[version], service.url, modelId) }
}

/** `/agent/a` on such a model. `config` is read at each wake. */
export async function startSdkAgent(name, script, config = {}) {
  const { service, model } = await startModel(name, script, config.modelId)
  const runtime = startRuntime({
    agent: agentType(() => {
      const { modelId: _, ...rest } = config
      return { systemPrompt: 'Be brief.', model, ...rest }
    }),
  })
  const post = (text) => runtime.post('/agent/a', { text })
  return {
    service,
    runtime,
    post,
    say: (text, attachments?) => runtime.call('/agent/a', { text, attachments }),
    rows: (collection) => runtime.rows('/agent/a', collection),
    /** Asks, and moves the clock through any pauses. */
    async sayAndWait(text) {
      const id = await post(text)
      await runtime.advance('1m')
      return runtime.peek('/agent/a', id)
    },
  }
}

/** The events of one call, but for `progress`. */
export async function eventsOf(model, request = {}) {
  const events = []
  const messages = [{ role: 'user', content: [{ type: 'text', text: 'Hi' }] }]
  const { signal } = new AbortController()
  const whole = { model: model.modelId, systemPrompt: '', messages, tools: [], signal, ...request }
  for await (const event of stream(whole, model)) if (event.type !== 'progress') events.push(event)
  return events
}
