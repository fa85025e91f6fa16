/** `coordinator`: an assistant that can do nothing but delegate. */
import { describeSchema, type AgentTool } from '../../runtime/authoring.js'
import {
  checkAssistantOptions,
  runAssistant,
  toolOptionsFor,
  type AssistantOptions,
  type Builtin,
} from '../assistant.js'
import { whole } from '../tools/calls.js'
import { createSendMessageTool } from '../tools/send-message.js'
import { createSpawnWorkerTool } from '../tools/spawn-worker.js'
import { taskState } from '../tools/tasks.js'
import { choose, createTools } from '../tools/toolset.js'
import { delegatorSchema, workerTools, type DelegatorArgs } from './delegation.js'

/** The spawn arguments of `coordinator`. */
export interface CoordinatorArgs extends DelegatorArgs {
  /** Workers at work at once. The default is 5. */
  maxWorkers?: number
}

const BOOKKEEPING = /^(task_(create|get|list|update)|memorize|recall|forget|tool_search)$/

const COORDINATOR_PROMPT = `You coordinate workers. You cannot read files, run commands or reach the web yourself, so hand all such work to spawn_worker.
- Split the work into parts that do not change the same files, and spawn their workers in one reply, so that they run side by side.
- A worker knows only what you tell it. Give it the goal, the facts so far, and what to report.
- To have a worker go on from where it ended, use send_message.
- Have the result checked before you call it done. Then answer briefly, and say what failed or is left.`

/** The definition of `coordinator`. */
export function createCoordinator(
  options: AssistantOptions = {},
): Builtin<typeof taskState, CoordinatorArgs> {
  checkAssistantOptions(options)
  return {
    description: 'An assistant that only delegates, to five workers at a time.',
    state: taskState,
    creationSchema: delegatorSchema(options, {
      maxWorkers: whole('Workers at work at once. The default is 5.'),
    }),

    async handler(ctx, wake) {
      if (wake.type === 'entity_created') return undefined
      const own = toolOptionsFor(ctx, options)
      const { subagents, workerArgs, maxDepth, mcp } = own
      const grant = { tools: workerTools(ctx.args, own), mcp }

      // Every worker is waited for, so the cap on calls at once is a cap on workers.
      const delegating = [
        fixed(createSpawnWorkerTool(ctx, { subagents, workerArgs, maxDepth, grant }), {
          background: false,
        }),
        fixed(createSendMessageTool(ctx, { reach: 'family' }), { wait: true }),
      ]
      const bookkeeping = createTools(ctx, own).filter(({ name }) => BOOKKEEPING.test(name))
      const config = {
        systemPrompt: `${COORDINATOR_PROMPT}\n\nThe workers' tools: ${grant.tools.join(', ') || 'none'}.`,
        tools: [...choose(delegating, own), ...bookkeeping],
        parallelTools: ctx.args.maxWorkers ?? 5,
      }
      return (await runAssistant(ctx, options, own, config)).text
    },
  }
}

/** A tool with some of its parameters set, and hidden from the model. */
function fixed(tool: AgentTool, values: object): AgentTool {
  const schema = describeSchema(tool.parameters)
  const open = Object.entries(schema?.properties ?? {}).filter(([name]) => !(name in values))
  return {
    ...tool,
    parameters: { ...schema, properties: Object.fromEntries(open) },
    execute: (id, params: object, ...rest) => tool.execute?.(id, { ...params, ...values }, ...rest),
  }
}
