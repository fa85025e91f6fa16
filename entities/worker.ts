/** `worker`, an agent that is set up by whoever spawns it. */
import {
  db,
  WakelogError,
  type AgentConfig,
  type AgentTool,
  type Json,
} from '../runtime/authoring.js'
import { quote } from '../protocol/errors.js'
import {
  agentConfig,
  checkAssistantOptions,
  toolOptionsFor,
  type AssistantOptions,
  type Builtin,
} from './assistant.js'
import { buildPrompt } from './prompt.js'
import { createSharedTools } from './shared-tools.js'
import { mcpTools } from './tools/choices.js'
import { canonicalName } from './tools/names.js'
import { taskState } from './tools/tasks.js'
import { createTools, type ToolContext, type ToolOptions } from './tools/toolset.js'
import { workerSchema, type WorkerArgs } from './worker-args.js'

const REPORTING =
  'Your last reply goes to whoever gave you the task, who sees nothing else of your work and cannot be asked questions. Put the whole result in it, and say what failed or is left.'

/** The definition of `worker`. */
export function createWorker(
  options: AssistantOptions = {},
): Builtin<typeof taskState, WorkerArgs, Json> {
  checkAssistantOptions(options)
  return {
    description: 'An agent with the prompt and the tools that its spawner gives it.',
    state: taskState,
    creationSchema: workerSchema(options),

    async handler(ctx, wake) {
      if (wake.type === 'entity_created') return undefined
      const { systemPrompt, history, output, modelOf, tools: names = [] } = ctx.args
      const given = toolOptionsFor(ctx, options)
      const own: ToolOptions = {
        ...given,
        workerArgs: { ...given.workerArgs, modelOf },
        // A message to a stranger could have it use tools that this worker was not given.
        messages: { reach: 'family' },
      }
      const named = new Set(names.map(canonicalName))
      const tools = [
        ...createTools(ctx, own).filter(({ name }) => named.has(name)),
        ...(await sharedTools(ctx, ctx.args)),
        ...mcpTools(ctx.args.mcp, own),
      ]

      const prompt = [systemPrompt, REPORTING, await buildPrompt(ctx, tools, own)].join('\n\n')
      const settings = { ...agentConfig(ctx, options), ...subagentModel(modelOf, own) }
      const config = { ...settings, systemPrompt: prompt, history, output, tools }
      const { result, text } = await ctx.useAgent(config).run()
      return result === undefined ? text : result
    },
  }
}

function subagentModel(name: string | undefined, { subagents }: ToolOptions): Partial<AgentConfig> {
  if (name === undefined) return {}
  const model = subagents?.[name]?.model
  if (typeof model !== 'object') {
    const message = `The type worker has no subagent ${quote(name)} with an AI SDK model. Give it the "subagents" of its spawner.`
    throw new WakelogError('ERR_CONFIG', message)
  }
  // The model is its own provider, and these belong to the configured one.
  return { model, provider: undefined, baseUrl: undefined, profile: undefined, fallback: undefined }
}

async function sharedTools(ctx: ToolContext, args: WorkerArgs): Promise<AgentTool[]> {
  if (!args.sharedDb) return []
  const { id, schema } = args.sharedDb
  const shared = await ctx.observe(db(id, schema))
  return createSharedTools(shared, schema, args.sharedDbToolMode)
}
