/** A run with `plan`: a planner under it does the task. */
import { randomUUID } from 'node:crypto'
import type { Json, RunArgs } from '../../../authoring.js'
import { refusal, type ToolContext } from '../../../../entities/tools/calls.js'
import { replyOf } from '../../../../entities/tools/children.js'

/** Options that would not reach the planner's workers. Gates and the budget do, by inheritance. */
const NOT_PASSED_ON = [
  'messages',
  'systemPrompt',
  'temperature',
  'mcp',
  'api',
  'maxTurns',
  'maxTokens',
  'runTimeout',
  'approvalTimeout',
] as const

export function checkPlan(args: RunArgs): void {
  const odd =
    NOT_PASSED_ON.find((key) => args[key] !== undefined) ??
    (typeof args.model === 'object' && 'a model that is more than a name')
  if (odd) throw refusal(`A run with "plan" cannot have ${odd}.`)
  if (args.tools?.some((tool) => typeof tool !== 'string'))
    throw refusal(`A run with "plan" can have only the server's tools, by name.`)
}

/** Call it after `useAgent`, whose gates the planner then inherits. */
export async function followPlan(ctx: ToolContext, args: RunArgs): Promise<Json> {
  const { task, model, skills, tools } = args
  if (Object.keys(ctx.secrets).some((name) => name.startsWith('skills.')))
    throw refusal('A run with "plan" cannot have skills with headers.')
  const own = { model, skills, tools: tools && skills ? [...tools, 'skill_page'] : tools }
  return replyOf(await ctx.spawn('planner', randomUUID(), own, { initialMessage: { text: task } }))
}
