/** Model calls that a tool makes while it runs. They are no part of the conversation. */
import { WakelogError } from '../../../protocol/errors.js'
import type { Usage } from '../../../protocol/log/models.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { oneAtATime } from '../../../support/one-at-a-time.js'
import { mendHistory } from '../context/conversation.js'
import { checkBudget } from '../loop/budget.js'
import { remaining } from '../providers/choose.js'
import type { Run } from '../run.js'
import type { Sample, SampleRequest } from '../tools/sources.js'
import { askForText } from './request.js'

/** Made inside the step of a tool call. `sample` may then be called from anywhere. */
export class Sampler {
  readonly #caller: unknown
  readonly #inOrder = oneAtATime()
  #usage?: Usage
  #closed = false

  constructor(private readonly run: Run) {
    this.#caller = run.host.scopes.getStore()
  }

  /** One at a time, so that each is checked against what those before it have spent. */
  readonly sample: Sample = (request) =>
    this.#inOrder(() => this.run.host.scopes.run(this.#caller, () => this.#ask(request)))

  /** Waits for a model call under way, and gives the tokens of them all. */
  close(): Promise<Usage | undefined> {
    this.#closed = true
    return this.#inOrder(() => this.#usage)
  }

  async #ask(asked: SampleRequest): ReturnType<Sample> {
    const { run } = this
    const [model] = remaining(run.models, run.abandoned)
    if (this.#closed || !model) {
      throw new WakelogError('ERR_CONFIG', 'No model is at hand: no run with one is waiting.')
    }
    const spent = addUsage(run.result.usage, this.#usage)
    await checkBudget({ ...run, result: { ...run.result, usage: spent } })

    const most = Math.min(
      asked.maxTokens ?? Infinity,
      run.config.maxTokens ?? model.maxTokens ?? Infinity,
    )
    const { text, reason, usage } = await askForText(run, model, {
      ...asked,
      messages: mendHistory(asked.messages),
      maxTokens: most < Infinity ? most : undefined,
    })
    this.#usage = addUsage(this.#usage, usage)
    return { model: model.model, text, reason }
  }
}
