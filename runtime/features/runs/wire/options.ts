/** What starts a run, and the parting of its credentials from what is stored in its stream. */
import type { Duration } from '../../../../support/durations.js'
import type { Tags } from '../../../../protocol/api/entities.js'
import type { InputPart } from '../../../../protocol/log/models.js'
import type { Schema } from '../../../../protocol/schema.js'

export const runEvents = ['paused', 'done', 'failed'] as const

/** Where a run reports to. */
export interface RunWebhook {
  url: string
  /** `whsec_` and a key in base64. With none, deliveries are not signed. */
  secret?: string
  /** The default is all three. */
  events?: readonly (typeof runEvents)[number][]
  headers?: Record<string, string>
}

/** A tool whose code is the caller's. A call of it pauses the run until it has a result. */
export interface DeclaredTool {
  name: string
  description?: string
  parameters?: Schema
  needsApproval?: boolean
  /** How long a call waits for its result. The default is for ever. */
  timeout?: Duration
}

/** The model of a run. With a `baseUrl`, it gets no key but `apiKey`. */
export interface RunModel {
  provider?: string
  model?: string
  baseUrl?: string
  apiKey?: string
}

interface WithHeaders {
  name: string
  headers?: Record<string, string>
  [field: string]: unknown
}

/** How a run starts. It needs `task` or `messages`. */
export interface RunOptions<Tool = DeclaredTool> {
  task?: string
  /** A conversation that ends with a message of the user's. */
  messages?: readonly { role: 'system' | 'user' | 'assistant'; content: string | InputPart[] }[]
  /** Starting it twice is one run. */
  runId?: string
  /** The caller's own name for this node of its workflow. */
  nodeId?: string
  tags?: Tags
  systemPrompt?: string
  model?: string | RunModel
  temperature?: number
  /** Names of the server's tools, and tools of the caller's. The default is all of the server's. */
  tools?: readonly (string | Tool)[]
  /** MCP servers. The default is all, or none if `tools` is given. */
  mcp?: readonly string[]
  /** A planner splits the task into steps, and workers do them. */
  plan?: boolean
  /** What `data` must fit. */
  outputSchema?: Schema
  skills?: readonly (WithHeaders & { description: string })[]
  /** Services for `api_call`, in place of the server's. */
  api?: { services: readonly (WithHeaders & { baseUrl: string; auth?: Record<string, string> })[] }
  /** What a `Ref` in a service's `auth` names. */
  secrets?: Record<string, string>
  /** The tools whose calls pause the run for approval. `*` stands for any text. */
  approval?: readonly string[]
  approvalTimeout?: Duration
  /** Calls that are refused: patterns for the tool's name, and for its arguments. */
  deny?: readonly { tool: string; args?: Record<string, string>; reason?: string }[]
  maxTurns?: number
  maxTokens?: number
  /** Input and output tokens. */
  budget?: number
  runTimeout?: Duration
  webhook?: RunWebhook
}

/** The spawn arguments of the type `run`. */
export type RunArgs = Omit<RunOptions, 'runId' | 'tags' | 'secrets' | 'webhook'>

const text = { type: 'string' } as const
const name = { type: 'string', minLength: 1 } as const
const texts = { type: 'object', additionalProperties: text } as const
const count = { type: 'integer', minimum: 1 } as const
const duration = { type: ['number', 'string'] } as const
const listOf = (items: object) => ({ type: 'array', items }) as const
const shape = (properties: object, ...required: string[]) =>
  ({ type: 'object', properties, required, additionalProperties: false }) as const
const textOr = (other: object) => ({ ...other, type: ['string', 'object'], minLength: 1 })

const message = shape(
  { role: { enum: ['system', 'user', 'assistant'] }, content: { type: ['string', 'array'] } },
  'role',
  'content',
)
const tool = shape(
  {
    name,
    description: text,
    parameters: { type: 'object' },
    needsApproval: { type: 'boolean' },
    timeout: duration,
  },
  'name',
)
const named = { type: 'object', properties: { name, headers: texts }, required: ['name'] }
const service = { ...named, properties: { ...named.properties, auth: texts } }

/** `RunArgs`, as JSON Schema. */
export const runArgsSchema = {
  type: 'object',
  properties: {
    task: name,
    messages: { ...listOf(message), minItems: 1 },
    nodeId: name,
    systemPrompt: text,
    model: textOr(shape({ provider: name, model: name, baseUrl: name, apiKey: name })),
    temperature: { type: 'number' },
    tools: listOf(textOr(tool)),
    mcp: listOf(name),
    plan: { type: 'boolean' },
    outputSchema: { type: 'object' },
    skills: listOf(named),
    api: shape({ services: listOf(service) }, 'services'),
    approval: listOf(name),
    approvalTimeout: duration,
    deny: listOf(shape({ tool: name, args: texts, reason: text }, 'tool')),
    maxTurns: count,
    maxTokens: count,
    budget: count,
    runTimeout: duration,
  },
  additionalProperties: false,
} as const

export const runBody = {
  type: 'object',
  properties: {
    ...runArgsSchema.properties,
    runId: name,
    tags: texts,
    secrets: texts,
    webhook: shape(
      { url: name, secret: name, events: listOf({ enum: runEvents }), headers: texts },
      'url',
    ),
  },
} as const

const CREDENTIALS = ['token', 'value', 'user', 'pass']

/**
 * Moves each credential in a run's arguments to a secret that is named for its place:
 * `model.apiKey`, `api.<name>.token`, and as JSON `api.<name>.headers` and `skills.<name>.headers`.
 */
export function partSecrets(given: RunArgs): { args: RunArgs; secrets: Record<string, string> } {
  const args = structuredClone(given)
  const secrets: Record<string, string> = {}

  function takeHeaders(place: string, owner: WithHeaders): void {
    if (owner.headers) secrets[`${place}.headers`] = JSON.stringify(owner.headers)
    // A secret of its own is also taken out of what tools return.
    for (const [header, value] of Object.entries(owner.headers ?? {}))
      if (/auth|key|token|secret|cookie/i.test(header))
        secrets[`${place}.headers.${header}`] = value
    delete owner.headers
  }

  if (typeof args.model === 'object' && args.model.apiKey !== undefined) {
    secrets['model.apiKey'] = args.model.apiKey
    delete args.model.apiKey
  }
  for (const skill of args.skills ?? []) takeHeaders(`skills.${skill.name}`, skill)
  for (const service of args.api?.services ?? []) {
    const { auth = {} } = service
    takeHeaders(`api.${service.name}`, service)
    for (const field of CREDENTIALS) {
      if (!auth[field]) continue
      const place = `api.${service.name}.${field}`
      secrets[place] = auth[field]
      auth[`${field}Ref`] = place
      delete auth[field]
    }
  }
  return { args, secrets }
}
