import { addUsage } from '../../protocol/usage.js'
import { checkBudget } from './budget.js'
import { compact } from './compaction.js'
import { hasMedia } from './history.js'
import { callModel, type ModelCall } from './model-call.js'
import { outputSchema } from './output.js'
import { faultOf } from './providers/errors.js'
import type { Reply } from './reply.js'
import type { Run } from './run.js'
import { runLimit } from './stopwatch.js'
import { toSpecs } from './tool.js'

/** How often one turn is compacted because the provider finds it too long. */
const MOST_REFUSALS = 3

/** Gets each turn's reply, and changes the request where the same one would fail again. */
export class Asker {
  readonly #call: Omit<ModelCall, 'turn' | 'mayCompact'>

  constructor(private readonly run: Run) {
    const output = outputSchema(run.config)
    this.#call = {
      tools: toSpecs(run.tools),
      output,
      withMedia: true,
      raised: false,
      mayRaise: true,
    }
  }

  async ask(turn: number): Promise<Reply> {
    const { run } = this
    const call = this.#call
    const compacts = run.config.compaction !== false
    const isMendable = (error: unknown) => this.#lessFor(error) !== undefined

    for (let refusals = 0, mayCompact = compacts; ; mayCompact = false) {
      if (run.remainingMs <= 0) throw runLimit(run).error()
      await checkBudget(run)

      let reply: Reply | 'full'
      try {
        reply = await callModel(run, { ...call, turn, mayCompact }, isMendable)
      } catch (error) {
        const less = this.#lessFor(error)
        Object.assign(call, less)
        if (less) continue
        if (!compacts || !faultOf(error).tooLong) throw error
        do {
          if (++refusals > MOST_REFUSALS) throw error
        } while (!(await compact(run, refusals)))
        continue
      }

      if (reply === 'full') {
        await compact(run, 0)
        continue
      }
      run.result.usage = addUsage(run.result.usage, reply.usage)
      if (reply.reason === 'length' && call.mayRaise)
        Object.assign(call, { raised: true, mayRaise: false })
      if (!reply.discarded) return reply
    }
  }

  /** What to do without, for the rest of the run, because the model turns out not to take it. */
  #lessFor(error: unknown): Partial<ModelCall> | undefined {
    const { raised, output, withMedia } = this.#call
    const { httpStatus } = faultOf(error)
    if (!(error instanceof Error) || (httpStatus !== 400 && httpStatus !== 422)) return undefined

    const { message } = error
    if (raised && /max_\w*tokens/i.test(message)) return { raised: false }
    if (output && /(?<!in)format|schema|output_config/i.test(message)) return { output: undefined }
    const isAboutMedia = /image|pdf|document|file/i.test(message) && hasMedia(this.run.session.view)
    return withMedia && isAboutMedia ? { withMedia: false } : undefined
  }
}
