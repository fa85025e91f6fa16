import { addUsage } from '../../../protocol/log/usage.js'
import { checkBudget } from './budget.js'
import { compact, MOST_REFUSALS } from '../context/compaction.js'
import { hasMedia } from '../context/conversation.js'
import { callModel } from '../model/model-call.js'
import { outputSchema } from './output.js'
import { faultOf } from '../providers/errors.js'
import type { Reply } from '../model/reply.js'
import type { Run } from '../run.js'
import { runLimit } from './stopwatch.js'
import { toSpecs } from '../tools/tool.js'
import type { TurnPlan } from './plan-turn.js'

/** Gets each turn's reply. It makes room for one in the window, and for a long one in the limit. */
export class Asker {
  readonly #specs: ReturnType<typeof toSpecs>
  readonly #output: ReturnType<typeof outputSchema>
  #raised = false

  constructor(private readonly run: Run) {
    this.#specs = toSpecs(run.tools)
    this.#output = outputSchema(run.config)
  }

  async ask(turn: number, { offered, toolChoice, models }: TurnPlan): Promise<Reply> {
    const { run } = this
    const tools = this.#specs.filter(({ name }) => offered.has(name))
    const compacts = run.config.compaction !== false
    const isRepeated = (error: unknown) => this.#wasRepeatedByFormat1(error)

    for (let refusals = 0, mayCompact = compacts; ; mayCompact = false) {
      if (run.remainingMs <= 0) throw runLimit(run).error()
      await checkBudget(run)

      let reply: Reply | 'full'
      try {
        const call = { turn, tools, toolChoice, output: this.#output, raised: this.#raised }
        reply = await callModel(run, { ...call, mayCompact }, { models, isRepeated })
      } catch (error) {
        if (isRepeated(error)) continue
        if (!compacts || !faultOf(error).tooLong) throw error
        do {
          if (++refusals > MOST_REFUSALS) throw error
        } while (!(await compact(run, models, { tools, refusals })))
        continue
      }

      if (reply === 'full') {
        await compact(run, models, { tools, refusals: 0 })
        continue
      }
      run.result.usage = addUsage(run.result.usage, reply.usage)
      this.#raised ||= reply.reason === 'length'
      if (!reply.discarded) return reply
    }
  }

  /**
   * A journal of format 1 has a failed step for each refused limit, format or file, and then the step
   * that asked again. Its errors lack `refused`. Today a request is changed within its step.
   */
  #wasRepeatedByFormat1(error: unknown): boolean {
    const { httpStatus, refused } = faultOf(error)
    const isOld = refused === undefined && (httpStatus === 400 || httpStatus === 422)
    if (!isOld || !(error instanceof Error) || !this.run.journal.replaying) return false
    const { message } = error
    return (
      (this.#raised && /max_\w*tokens/i.test(message)) ||
      (this.#output !== undefined && /(?<!in)format|schema|output_config/i.test(message)) ||
      (/image|pdf|document|file/i.test(message) && hasMedia(this.run.session.view))
    )
  }
}
