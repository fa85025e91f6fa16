import { checkBudget } from './budget.js'
import { compact } from './compaction.js'
import { hasMedia } from './history.js'
import { callModel, type Asking, type Reply } from './model-call.js'
import { outputSchema } from './output.js'
import { faultOf } from './providers/errors.js'
import { addUsage, type Run } from './run.js'
import { runLimit } from './stopwatch.js'
import { toSpecs } from './tool.js'

/** How often one turn is compacted because the provider finds it too long. */
const MOST_REFUSALS = 3

/** Gets each turn's reply, and changes the request where the same one would fail again. */
export class Asker {
  readonly #asking: Omit<Asking, 'turn' | 'mayCompact'>

  constructor(private readonly run: Run) {
    const output = outputSchema(run.config)
    this.#asking = {
      tools: toSpecs(run.tools),
      output,
      withMedia: true,
      raised: false,
      mayRaise: true,
    }
  }

  async ask(turn: number): Promise<Reply> {
    const { run } = this
    const asking = this.#asking
    const compacts = run.config.compaction !== false

    for (let refusals = 0, mayCompact = compacts; ; mayCompact = false) {
      if (run.remainingMs <= 0) throw runLimit(run).error()
      await checkBudget(run)

      let reply: Reply | 'full'
      try {
        reply = await callModel(run, { ...asking, turn, mayCompact })
      } catch (error) {
        if (this.#askForLess(error)) continue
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
      if (reply.reason === 'length' && asking.mayRaise)
        Object.assign(asking, { raised: true, mayRaise: false })
      if (!reply.discarded) return reply
    }
  }

  /** Gives up, for the rest of the run, something that the model turns out not to take. */
  #askForLess(error: unknown): boolean {
    const asking = this.#asking
    const { httpStatus } = faultOf(error)
    if (!(error instanceof Error) || (httpStatus !== 400 && httpStatus !== 422)) return false

    const { message } = error
    const isAboutMedia = /image|pdf|document|file/i.test(message) && hasMedia(this.run.session.view)
    if (asking.raised && /max_\w*tokens/i.test(message)) asking.raised = false
    else if (asking.output && /(?<!in)format|schema|output_config/i.test(message))
      asking.output = undefined
    else if (asking.withMedia && isAboutMedia) asking.withMedia = false
    else return false
    return true
  }
}
