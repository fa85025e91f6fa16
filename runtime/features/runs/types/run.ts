/** `run`: one task, from its start to its answer. Every check is here, so no route gets round one. */
import {
  defineAgent,
  isToolSource,
  type AgentTool,
  type EntityDefinition,
  type RunArgs,
} from '../../../authoring.js'
import { isFinal } from '../../../../protocol/api/entities.js'
import { partSecrets, runArgsSchema } from '../wire/options.js'
import { checkAssistantOptions, type AssistantOptions } from '../../../../entities/assistant.js'
import { brief } from '../../../../entities/plans/delegation.js'
import { buildPrompt } from '../../../../entities/prompt.js'
import { refusal } from '../../../../entities/tools/calls.js'
import { taskState } from '../../../../entities/tools/tasks.js'
import { checkedSchema } from '../../../../entities/args.js'
import { asText } from '../../../../entities/tools/text.js'
import { checkPlan, followPlan } from './plan.js'
import { agentSettings, checkAddresses, conversationOf } from './settings.js'
import { checkTools, toolsOf } from './tools.js'

/** What the callers of runs may choose. */
export interface RunTypeOptions extends AssistantOptions {
  /** The hosts that a run may name as the `baseUrl` of its model or a service, or `true` for any. */
  allowedHosts?: boolean | readonly string[]
  /** Whoever can call the server is its operator, so the default workspace may name any host. */
  isOpen?: boolean
}

const PROMPT =
  'Do the task that you are given. Your last reply goes to a program, which sees nothing else of your work and cannot be asked questions. Put the whole result in it.'

const RESTATING = 'Others have done the task. Give their result in the form that is asked for.'

/** The definition of `run`. */
export function createRun(given: RunTypeOptions = {}): EntityDefinition {
  const { allowedHosts, isOpen = false, ...options } = given
  checkAssistantOptions(options)

  const creationSchema = checkedSchema<RunArgs>(runArgsSchema, (args) => {
    const [secret] = Object.keys(partSecrets(args).secrets)
    if (secret) throw refusal(`Arguments are not secret. Give "${secret}" in "secrets".`)
    const { history, input } = conversationOf(args)
    const messages = [...history, { role: 'user', content: input } as (typeof history)[number]]
    defineAgent({ ...agentSettings(args, options), systemPrompt: '', history: messages })
    if (args.plan) checkPlan(args)
    checkTools(args, options)
    checkAddresses(args, allowedHosts ?? isOpen)
  })

  const definition: EntityDefinition<typeof taskState, typeof creationSchema> = {
    description: 'One task, as a node of a workflow. Start it with "agents run" or /v1/runs.',
    state: taskState,
    creationSchema,

    async handler(ctx, wake) {
      const hasEnded = ctx.db.collections.outcomes.toArray.some(({ status }) => isFinal(status))
      if (hasEnded && wake.type !== 'message_received') return undefined
      if (hasEnded) throw refusal('This run has ended, and takes no messages. Start another.')

      const { args } = ctx
      checkAddresses(args, allowedHosts ?? (isOpen && ctx.workspace === 'default'))
      const { prompts, history, input } = conversationOf(args)
      const { tools, toolOptions } = toolsOf(ctx, args, options)
      const settings = agentSettings(args, options, ctx.secrets['model.apiKey'])
      if (args.plan) {
        const agent = ctx.useAgent({ ...settings, systemPrompt: RESTATING })
        const found = asText(await followPlan(ctx, args))
        if (!settings.output) return found
        return (await agent.run(brief({ 'The task': args.task, 'Its result': found }))).result
      }

      // Only the server's own tools shape the prompt. A caller's may merely share a built-in's name.
      const local = tools.filter((tool): tool is AgentTool => !isToolSource(tool) && !!tool.execute)
      const surroundings = await buildPrompt(ctx, local, toolOptions)

      const systemPrompt = [...(prompts.length > 0 ? prompts : [PROMPT]), surroundings].join('\n\n')
      const agent = ctx.useAgent({ ...settings, systemPrompt, history, tools })
      const { text, result } = await agent.run(input)
      return settings.output ? result : text
    },
  }
  return definition
}
