/** From our request to the options of `doStream`. */
import { isObject, type JsonObject } from '../../../../support/json.js'
import { hasOpenObject } from '../../tools/schemas/json-schema.js'
import { effortOf, refuses, type ModelRequest, type ProviderOptions } from '../provider.js'
import type { Dialect } from './dialect.js'
import { toPrompt } from './prompt.js'
import type { CallOptions } from './specification.js'

export function toCall(request: ModelRequest, dialect: Dialect): CallOptions {
  const { toolChoice = 'auto' } = request
  const tools = request.tools.map(({ name, description, parameters }) => ({
    type: 'function' as const,
    name,
    description,
    inputSchema: parameters,
    // Strict mode, the default of that API, makes every optional property required.
    ...(dialect.api === 'responses' && { strict: false }),
  }))
  return {
    prompt: toPrompt(request, dialect),
    ...(tools.length > 0 && {
      tools,
      toolChoice:
        typeof toolChoice === 'string'
          ? { type: toolChoice }
          : { type: 'tool', toolName: toolChoice.name },
    }),
    maxOutputTokens: request.maxTokens,
    temperature: request.temperature,
    reasoning: dialect.version === 'v4' ? toReasoning(request) : undefined,
    responseFormat: toFormat(request, dialect),
    providerOptions: toProviderOptions(request, dialect),
  }
}

function toReasoning(request: ModelRequest): CallOptions['reasoning'] {
  const { thinking, thinkingOff, profile } = request
  if (!thinkingOff) return thinking && effortOf(thinking)
  // For a Claude that cannot stop thinking, the package finds the least that it can do.
  return refuses(request, 'thinkingOff') && !profile?.thinksByDefault ? undefined : 'none'
}

/** Undefined where a format would disable tools or fields. The system prompt asks for it anyway. */
function toFormat(request: ModelRequest, dialect: Dialect): CallOptions['responseFormat'] {
  const { output: schema, tools, toolChoice = 'auto' } = request
  if (schema?.type !== 'object') return undefined
  // A package may get its JSON by forcing a tool of its own. That overrides our choice of tool, and
  // in V2 our tools. Gemini 2 refuses a format beside tools, which only the V4 package allows for.
  const { api, version } = dialect
  const clashes =
    toolChoice !== 'auto' || version === 'v2' || (api === 'gemini' && version === 'v3')
  if (tools.length > 0 && clashes && api !== 'responses') return undefined
  if (dialect.isClaude && hasOpenObject(schema)) return undefined
  return { type: 'json', name: 'answer', schema }
}

/** The user's options, over those that make a package act as the built-in providers do. */
function toProviderOptions(request: ModelRequest, dialect: Dialect): ProviderOptions {
  const options = structuredClone(request.providerOptions ?? {})
  /** A package reads only the first of its names that is present, so no alias is added. */
  function setDefaults([name, ...aliases]: [string, ...string[]], defaults: JsonObject): void {
    for (const each of [name, ...aliases.filter((alias) => alias in options)]) {
      options[each] = merge(defaults, options[each] ?? {})
    }
  }

  const { api, isClaude, version } = dialect
  // Stored items expire, and an agent may wait for longer.
  if (api === 'responses') setDefaults(['openai', 'azure'], { store: false })
  if ((api === 'responses' || api === 'chat') && request.output) {
    setDefaults(['openai', 'azure'], { strictJsonSchema: false })
  }

  const { thinking, thinkingOff, profile } = request
  const isAdaptive = profile?.thinksByDefault && !thinkingOff && !refuses(request, 'thinking')
  if (version !== 'v4' || !(thinking || isAdaptive)) return options

  // Without a summary the thinking has no text, and a chat is silent for as long as it lasts.
  const isShown = !refuses(request, 'thinkingSummary')
  const claude = {
    ...(isAdaptive && { type: 'adaptive' }),
    ...(isShown && { display: 'summarized' }),
  }
  if (api === 'gemini') {
    const thinkingConfig = { includeThoughts: isShown }
    setDefaults(['google', 'vertex', 'googleVertex'], { thinkingConfig })
  } else if (api === 'responses' && !isShown) {
    setDefaults(['openai', 'azure'], { reasoningSummary: null })
  } else if (api === 'converse' && isClaude) {
    setDefaults(['bedrock', 'amazonBedrock'], { reasoningConfig: claude })
  } else if (api === 'messages' && isAdaptive) {
    // After an edit of the prompt, the service is to drop earlier thinking and not refuse it.
    const binding = { blockBinding: { prefixMismatchBehavior: 'drop_block' } }
    const isBound = !refuses(request, 'thinkingBinding')
    setDefaults(['anthropic'], { thinking: { ...claude, ...(isBound && binding) } })
  }
  return options
}

function merge(defaults: JsonObject, given: JsonObject): JsonObject {
  const merged = { ...given }
  for (const [key, value] of Object.entries(defaults)) {
    const own = given[key]
    if (own === undefined) merged[key] = value
    else if (isObject(own) && isObject(value)) merged[key] = { ...value, ...own }
  }
  return merged
}
