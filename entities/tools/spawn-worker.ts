import {
  defineTool,
  type AgentTool,
  type CallingAgent,
  type HandlerContext,
  type LanguageModel,
  type ModelMessage,
} from '../../runtime/authoring.js'
import type { WorkerArgs } from '../args.js'
import { checkOptions, notAmong, type Fields } from '../options.js'
import { flag, oneOf, parameters, refusal, text, textResult, texts } from './calls.js'
import { answerOf, workerId } from './children.js'
import { canonicalName, TOOL_NAMES } from './names.js'

/** A kind of worker that a model can ask for by name. */
export interface Subagent {
  /** For the model that chooses: what it is good for. */
  description: string
  systemPrompt: string
  /** It gets those of them that its spawner has. */
  tools?: readonly string[]
  /** The `worker` type finds an AI SDK model in its own `subagents`, by this one's name. */
  model?: string | LanguageModel
}

/** What `spawn_worker` can spawn. */
export interface SpawnWorkerOptions {
  subagents?: Record<string, Subagent>
  /** The tools that the `worker` type knows. The default is the built-in ones. */
  workerTools?: readonly string[]
  /** What workers may be given, in place of what the calling agent has itself. */
  grant?: { tools: readonly string[]; mcp?: readonly string[] }
  /** Spawn arguments for every worker, such as `model`. */
  workerArgs?: Partial<WorkerArgs>
  /** An entity with this many ancestors spawns no workers. The default is 5. */
  maxDepth?: number
}

type Context = Pick<HandlerContext, 'spawn' | 'depth' | 'timelineMessages'>

const FRESH_PROMPT = 'Do the task that you are given, and nothing beyond it.'

const FORKED_PROMPT =
  'You are a copy of the assistant in the conversation so far, split off to do the one task in the last message. The original does the rest.'

export function checkSpawnOptions(options: SpawnWorkerOptions): void {
  checkOptions('spawn', options, {
    subagents: 'object',
    workerTools: 'texts',
    grant: 'object',
    workerArgs: 'object',
    maxDepth: 'count',
  })
  const { subagents = {}, workerTools = TOOL_NAMES } = options
  for (const [name, subagent] of Object.entries(subagents)) {
    const fields: Fields<Subagent> = {
      description: 'text',
      systemPrompt: 'text',
      tools: 'texts',
      model: ['text', 'model'],
    }
    checkOptions(`subagents.${name}`, subagent, fields, 'description', 'systemPrompt')
    const known = [...TOOL_NAMES, ...workerTools]
    const unknown = subagent.tools?.find((tool) => !known.includes(canonicalName(tool)))
    if (unknown) throw refusal(notAmong(`subagents.${name} has the unknown tool`, unknown, known))
  }
}

/** `spawn_worker`: hands a task to a child of the type `worker`, which gets no more than its caller has. */
export function createSpawnWorkerTool(ctx: Context, options: SpawnWorkerOptions = {}): AgentTool {
  checkSpawnOptions(options)
  const { subagents = {}, workerTools = TOOL_NAMES, grant, workerArgs, maxDepth = 5 } = options
  const names = Object.keys(subagents)
  const kinds = Object.entries(subagents).map(([name, each]) => `\n- ${name}: ${each.description}`)
  const toolsHelp = grant
    ? `From among: ${grant.tools.join(', ')}. The default is all.`
    : 'Names from among your own tools. By default it gets them, but for this one.'
  const choice = { subagent: oneOf(names, `A ready-made kind of worker:${kinds.join('')}`) }

  return defineTool({
    name: 'spawn_worker',
    label: 'Spawn a worker',
    description:
      'Hands a task to a worker: another agent, with a conversation of its own. Use it for work that is long and needs only its result reported. Several calls in one reply run side by side.',
    parameters: parameters(
      {
        initialMessage: text('The task. Unless you fork, say all that the worker needs to know.'),
        systemPrompt: text('Its role, and how it is to work.'),
        tools: texts(toolsHelp),
        name: text('A word or two for the task, which goes into its URL.'),
        fork: flag('It starts with a copy of your conversation.'),
        background: flag('You go on at once, and its answer wakes you after your turn.'),
        ...((names.length > 0 ? choice : {}) as typeof choice),
      },
      'initialMessage',
    ),
    retrySafe: true,
    concurrencySafe: true,

    async execute(_id, params, _signal, _onUpdate, { idempotencyKey, agent }) {
      if (ctx.depth >= maxDepth)
        throw refusal(
          `Workers go ${maxDepth} deep at most, and you are there. Do the task yourself.`,
        )

      const kind = params.subagent === undefined ? undefined : subagents[params.subagent]
      const own = grant
        ? [...grant.tools]
        : (agent?.tools ?? []).map(({ name }) => name).filter((name) => workerTools.includes(name))
      const prompt = [params.fork && FORKED_PROMPT, kind?.systemPrompt, params.systemPrompt]
      const args: WorkerArgs = {
        ...workerArgs,
        systemPrompt: prompt.filter(Boolean).join('\n\n') || FRESH_PROMPT,
        tools: chooseTools(own, kind?.tools, params.tools),
        mcp: grant ? grant.mcp && [...grant.mcp] : serversOf(agent),
        ...modelArgs(params.subagent, kind?.model),
        history: params.fork ? forked(ctx.timelineMessages()) : undefined,
      }

      const id = workerId(params.name ?? params.subagent ?? '', idempotencyKey)
      const worker = await ctx.spawn('worker', id, args, {
        initialMessage: { text: params.initialMessage },
        wake: 'runFinished',
      })
      const url = worker.entityUrl
      const said = params.background
        ? `${url} is at work. Its answer will wake you once you have ended your turn.`
        : `${await answerOf(worker)}\n\n[This is the answer of ${url}.]`
      return textResult(said, { url })
    },
  })
}

/** Spawn arguments are JSON, so an AI SDK model is passed as the name of its subagent. */
function modelArgs(subagent: string | undefined, model: Subagent['model']): Partial<WorkerArgs> {
  if (model === undefined) return {}
  return typeof model === 'string'
    ? { model, modelOf: undefined }
    : { model: undefined, modelOf: subagent }
}

function chooseTools(
  own: string[],
  ofKind: readonly string[] | undefined,
  asked: string[] | undefined,
): string[] {
  const allowed = ofKind?.map(canonicalName).filter((name) => own.includes(name))
  if (!asked) return allowed ?? own.filter((name) => name !== 'spawn_worker')

  // MCP tools come with their servers.
  const names = asked.map(canonicalName).filter((name) => !name.startsWith('mcp__'))
  const beyond = names.find((name) => !(allowed ?? own).includes(name))
  if (beyond)
    throw refusal(notAmong('You cannot give this worker the tool', beyond, allowed ?? own))
  return names
}

/** The MCP servers that an agent uses. Undefined means all of them. */
function serversOf(agent: CallingAgent | undefined): string[] | undefined {
  const selections = (agent?.sources ?? [])
    .filter(({ provider }) => provider === 'mcp')
    .map(({ selection }) => selection)
  if (selections.includes(null)) return undefined
  return selections.filter((each) => typeof each === 'string')
}

/** A fork's conversation, without files (too large) or reasoning (signed for one conversation). */
function forked(conversation: ModelMessage[]): ModelMessage[] {
  const answered = new Set(conversation.map((each) => each.role === 'tool' && each.toolCallId))
  return conversation.flatMap((message): ModelMessage[] => {
    if (message.role === 'assistant') {
      const content = message.content.filter(
        (part) => part.type === 'text' || (part.type === 'tool_call' && answered.has(part.id)),
      )
      return content.length > 0 ? [{ role: 'assistant', content }] : []
    }
    const content = message.content.map((part) =>
      part.type === 'text' ? part : ({ type: 'text', text: '[A file is left out.]' } as const),
    )
    if (message.role === 'user') return [{ role: 'user', content }]
    return [{ role: 'tool', toolCallId: message.toolCallId, isError: message.isError, content }]
  })
}
