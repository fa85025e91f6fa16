/** What the types that work through workers have in common. */
import type { HandlerContext, Wake } from '../../runtime/authoring.js'
import { messageOf } from '../../protocol/errors.js'
import { argsSchema, type ArgsSchema, type AssistantArgs, type WorkerArgs } from '../args.js'
import type { AssistantOptions } from '../assistant.js'
import { parameters, texts, type ToolContext } from '../tools/calls.js'
import { replyOf, workerId } from '../tools/children.js'
import { checkToolNames } from '../tools/choices.js'
import { canonicalName, FILE_TOOLS } from '../tools/names.js'
import { asText } from '../tools/text.js'
import { toolNames, type ToolOptions } from '../tools/toolset.js'

/** What the arguments of `planner`, `coordinator` and `orchestrator` may all hold. */
export interface DelegatorArgs extends AssistantArgs {
  /** The tools of its workers. The default is all that do work, and none that delegate. */
  tools?: string[]
}

export const READING_TOOLS = [
  'read',
  'glob',
  'grep',
  'fetch_url',
  'web_search',
  'skill_page',
  'recall',
]

const WORKING_TOOLS = ['bash', ...FILE_TOOLS, ...READING_TOOLS, 'api_call']

export function delegatorSchema<Args extends DelegatorArgs>(
  options: AssistantOptions,
  properties: object,
): ArgsSchema<Args> {
  const tools = texts('Those of its workers.')
  return argsSchema<Args>(options, parameters({ tools, ...properties }), (args) =>
    checkToolNames(args.tools, options),
  )
}

export function workerTools({ tools }: DelegatorArgs, options: ToolOptions): string[] {
  const own = (options.extraTools ?? []).map(({ name }) => name)
  const wanted = tools?.map(canonicalName) ?? [...WORKING_TOOLS, ...own]
  return toolNames(options).filter((name) => wanted.includes(name))
}

/** Whether a wake brings a new goal. A message from one of the entity's own workers does not. */
export function isGoal(ctx: ToolContext, wake: Wake): boolean {
  return wake.type === 'message_received' && !ctx.db.collections.childStatus.has(wake.source)
}

export interface Assignment {
  /** Becomes part of the worker's URL. */
  name: string
  args: WorkerArgs
  task: string
  /** These are called inside the step, so what they write commits with its start and its end. */
  onStart?: (url: string) => void
  onEnd?: (report: Report) => void
}

export type Report = { reply: unknown; error?: undefined } | { error: string }

/** Spawns a worker and waits for its reply, as one step. A failure is returned, not thrown. */
export function assign(
  ctx: Pick<HandlerContext, 'step' | 'spawn'>,
  { name, args, task, onStart, onEnd }: Assignment,
): Promise<Report> {
  return ctx.step(`worker:${name}`, async ({ idempotencyKey }): Promise<Report> => {
    let report: Report
    try {
      const id = workerId(name, idempotencyKey)
      const worker = await ctx.spawn('worker', id, args, { initialMessage: { text: task } })
      onStart?.(worker.entityUrl)
      report = { reply: await replyOf(worker) }
    } catch (error) {
      report = { error: messageOf(error) }
    }
    onEnd?.(report)
    return report
  })
}

/** Parts of a worker's task under their headings. Those with no text are left out. */
export function brief(sections: Record<string, string | undefined>): string {
  return Object.entries(sections)
    .flatMap(([heading, text]) => (text ? `# ${heading}\n${text}` : []))
    .join('\n\n')
}

/** The words of a message: a string, `{ text }` or `{ goal }`. */
export function goalOf(payload: unknown): string {
  const { goal, text } = (payload ?? {}) as { goal?: unknown; text?: unknown }
  return asText(goal ?? text ?? payload)
}
