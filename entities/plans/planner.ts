/** `planner`: turns a goal into steps, and has workers do them in the order of their dependencies. */
import { validate, WakelogError, type StateCollection } from '../../runtime/authoring.js'
import { isObject } from '../../support/json.js'
import type { WorkerArgs } from '../args.js'
import {
  agentConfig,
  checkAssistantOptions,
  toolOptionsFor,
  type AssistantOptions,
  type Builtin,
} from '../assistant.js'
import { whole, type ToolContext } from '../tools/calls.js'
import { asText } from '../tools/text.js'
import {
  assign,
  brief,
  delegatorSchema,
  goalOf,
  isGoal,
  workerTools,
  type DelegatorArgs,
  type Report,
} from './delegation.js'
import { dependentsOf, planSchema, type PlanStep } from './graph.js'

/** The spawn arguments of `planner`. */
export interface PlannerArgs extends DelegatorArgs {
  /** Steps at work at once. The default is 5. */
  maxParallel?: number
  /** The default is 20. */
  maxSteps?: number
}

/** A row of the planner's collection `plan`, which holds its latest plan. `key` is the step's id. */
export type PlanRow = {
  key: string
  action: string
  dependsOn: string[]
  /** `skipped` is a step that depends on one that has failed. */
  status: 'pending' | 'running' | 'done' | 'failed' | 'skipped'
  /** The URL of its worker. */
  worker?: string
  result?: string
  error?: string
}

const state = { plan: {} }

const PLANNER_PROMPT = `You turn a goal into a plan, and do none of it yourself. Each step goes to a worker, who sees the goal, that step's action, and the results of the steps that it depends on.
- Use as few steps as will do. One is fine.
- Steps run side by side unless dependsOn says otherwise, so make a step depend on each step whose result it needs, and on any that changes the same files.
- The user gets the results of the steps that no other depends on, so end with one that gives the answer.`

const WORKER_PROMPT = 'You do one step of a plan. Others do the other steps, so do yours alone.'

/** The definition of `planner`. */
export function createPlanner(options: AssistantOptions = {}): Builtin<typeof state, PlannerArgs> {
  checkAssistantOptions(options)
  return {
    description: 'Turns a goal into steps, and has workers do them, side by side where they can.',
    state,
    creationSchema: delegatorSchema(options, {
      maxParallel: whole('Steps at work at once. The default is 5.'),
      maxSteps: { ...whole('The most steps in a plan. The default is 20.'), maximum: 500 },
    }),

    async handler(ctx, wake) {
      if (!isGoal(ctx, wake)) return undefined
      const { maxParallel = 5, maxSteps = 20 } = ctx.args
      const own = toolOptionsFor(ctx, options)
      const tools = workerTools(ctx.args, own)
      const output = planSchema(maxSteps)
      const systemPrompt = `${PLANNER_PROMPT}\n\nThe workers' tools: ${tools.join(', ') || 'none'}.`
      // `useAgent` is called even for a given plan, since workers inherit its gates and budget.
      const agent = ctx.useAgent({ ...agentConfig(ctx, options), systemPrompt, output })

      const payload: unknown = wake.payload
      const given = isObject(payload) && 'steps' in payload ? payload : undefined
      const plan = given
        ? validate(output, { steps: given.steps }, 'The plan')
        : (await agent.run()).result
      // The run has failed, and so has this wake.
      if (!plan) return undefined

      const { steps } = plan as { steps: PlanStep[] }
      const goal = given ? asText(given.goal ?? given.text) : goalOf(payload)
      const rows = ctx.state.plan as StateCollection<PlanRow>
      const args = { ...own.workerArgs, systemPrompt: WORKER_PROMPT, tools }
      await carryOut(ctx, rows, { goal, steps, args, maxParallel })
      return conclusion(rows.toArray)
    },
  }
}

interface Work {
  goal: string
  steps: PlanStep[]
  args: WorkerArgs
  maxParallel: number
}

async function carryOut(
  ctx: ToolContext,
  rows: StateCollection<PlanRow>,
  work: Work,
): Promise<void> {
  const { goal, steps, args, maxParallel } = work
  for (const { key } of rows.toArray) rows.delete(key)
  for (const { id, action, dependsOn = [] } of steps)
    rows.insert({ key: id, action, dependsOn, status: 'pending' })

  const set = (id: string, fields: Partial<PlanRow>) =>
    rows.update(id, (row) => Object.assign(row, fields))

  function end(id: string, report: Report): void {
    if (report.error === undefined) return set(id, { status: 'done', result: asText(report.reply) })
    set(id, { status: 'failed', error: report.error })
    for (const each of dependentsOf(steps, id)) set(each, { status: 'skipped' })
  }

  // What starts next follows from the steps' results alone, which a replay gets in the same order.
  const results = new Map<string, string>()
  const waiting = new Set(steps)
  const running = new Map<string, Promise<{ id: string; report: Report }>>()
  for (;;) {
    for (const step of waiting) {
      const { id, action, dependsOn = [] } = step
      if (running.size >= maxParallel || !dependsOn.every((each) => results.has(each))) continue
      waiting.delete(step)

      const inputs = dependsOn.map(
        (each) => [`The result of "${each}"`, results.get(each)] as const,
      )
      const assigned = assign(ctx, {
        name: id,
        args,
        task: brief({ 'The goal': goal, ...Object.fromEntries(inputs), 'Your step': action }),
        onStart: (worker) => set(id, { status: 'running', worker }),
        onEnd: (report) => end(id, report),
      }).then((report) => ({ id, report }))
      running.set(id, assigned)
    }
    if (running.size === 0) return

    const { id, report } = await Promise.race(running.values())
    running.delete(id)
    if (report.error === undefined) results.set(id, asText(report.reply))
  }
}

/** The results of the steps that no other depends on. It throws if a step has failed. */
function conclusion(rows: PlanRow[]): string {
  const having = (wanted: PlanRow['status']) => rows.filter(({ status }) => status === wanted)
  const problems = having('failed').map(({ key, error }) => `The step "${key}" failed: ${error}`)
  const skipped = having('skipped').map(({ key }) => key)
  if (skipped.length > 0) problems.push(`These did not run: ${skipped.join(', ')}.`)
  if (problems.length > 0) throw new WakelogError('HANDLER_FAILED', problems.join('\n'))

  const last = rows.filter(({ key }) => !rows.some(({ dependsOn }) => dependsOn.includes(key)))
  if (last.length === 1) return last[0]?.result ?? ''
  return brief(Object.fromEntries(last.map(({ key, result }) => [key, result])))
}
