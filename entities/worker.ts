/** `worker`, an agent that is set up by whoever spawns it. */
import {
  db,
  defineAgent,
  WakelogError,
  type AgentConfig,
  type AgentTool,
  type Json,
  type StateDefinition,
} from '../runtime/authoring.js'
import { quote } from '../protocol/errors.js'
import { argsSchema, type ArgsSchema, type WorkerArgs } from './args.js'
import {
  agentConfig,
  checkAssistantOptions,
  toolOptionsFor,
  type AssistantOptions,
  type Builtin,
} from './assistant.js'
import { checkOptions } from './options.js'
import { buildPrompt } from './prompt.js'
import { createSharedTools } from './shared-tools.js'
import { oneOf, parameters, refusal, text, texts, type ToolContext } from './tools/calls.js'
import { checkToolNames, mcpTools } from './tools/choices.js'
import { canonicalName } from './tools/names.js'
import { taskState } from './tools/tasks.js'
import { createTools, toolNames, type ToolOptions } from './tools/toolset.js'

const REPORTING =
  'Your last reply goes to whoever gave you the task, who sees nothing else of your work and cannot be asked questions. Put the whole result in it, and say what failed or is left.'

/** 57 characters leave room for the prefix `update_` in a tool's name of at most 64. */
const COLLECTION_NAME = /^[\w-]{1,57}$/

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
        // A message to an unrelated entity could make it use tools that this worker was not given.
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

function workerSchema(options: AssistantOptions): ArgsSchema<WorkerArgs> {
  const shape = parameters(
    {
      systemPrompt: text('Its role, and how it is to work.'),
      tools: texts(`From among: ${toolNames(options).join(', ')}.`),
      sharedDb: parameters(
        {
          id: { ...text('The id of shared state.'), minLength: 1 },
          schema: { type: 'object', description: 'Its collections, as for mkdb.' },
        },
        'id',
        'schema',
      ),
      sharedDbToolMode: oneOf(['full', 'write-only'], 'The default is full.'),
      mcp: texts('The MCP servers whose tools it has. The default is all.'),
      output: { type: 'object', description: 'The JSON Schema of its answer.' },
      history: { type: 'array', items: { type: 'object' }, description: 'Earlier messages.' },
      modelOf: { ...text('The configured subagent whose AI SDK model it has.'), readOnly: true },
    },
    'systemPrompt',
  )

  return argsSchema<WorkerArgs>(options, shape, ({ tools, sharedDb, history }) => {
    checkToolNames(tools, options)
    if (history) defineAgent({ systemPrompt: '', history })
    if (sharedDb) checkCollections(sharedDb.schema)
  })
}

function checkCollections(state: StateDefinition): void {
  const odd = Object.keys(state).find((name) => !COLLECTION_NAME.test(name) || name === 'id')
  if (odd !== undefined) {
    throw refusal(
      `sharedDb.schema: no collection can be called ${JSON.stringify(odd)}. Use up to 57 letters, digits, "_" and "-", other than "id"`,
    )
  }
  for (const [name, collection] of Object.entries(state)) {
    checkOptions(`sharedDb.schema.${name}`, collection, {
      schema: 'object',
      type: 'text',
      primaryKey: 'text',
    })
  }
}

function subagentModel(name: string | undefined, { subagents }: ToolOptions): Partial<AgentConfig> {
  if (name === undefined) return {}
  const model = subagents?.[name]?.model
  if (typeof model !== 'object') {
    const message = `The type worker has no subagent ${quote(name)} with an AI SDK model. Give it the "subagents" of its spawner.`
    throw new WakelogError('ERR_CONFIG', message)
  }
  // An AI SDK model brings its own provider, so the configured provider's options are cleared.
  return { model, provider: undefined, baseUrl: undefined, profile: undefined, fallback: undefined }
}

async function sharedTools(ctx: ToolContext, args: WorkerArgs): Promise<AgentTool[]> {
  if (!args.sharedDb) return []
  const { id, schema } = args.sharedDb
  const shared = await ctx.observe(db(id, schema))
  return createSharedTools(shared, schema, args.sharedDbToolMode)
}
