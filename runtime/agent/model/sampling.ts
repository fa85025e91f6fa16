/** Model calls that a tool makes while it runs. They are no part of the conversation. */
import { WakelogError } from '../../../protocol/errors.js'
import type { Usage } from '../../../protocol/log/models.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { oneAtATime } from '../../../support/one-at-a-time.js'
import { repairHistory } from '../context/conversation.js'
import { checkBudget } from '../loop/budget.js'
import { remainingModels } from '../providers/choose.js'
import type { Run } from '../run.js'
import type { Sample, SampleRequest } from '../tools/sources.js'
import { askForText } from './request.js'

/** Call this inside a tool call's step. `sample` then joins that step from any async context. */
export function createSampler(run: Run): { sample: Sample; close(): Promise<Usage | undefined> } {
  const { scopes } = run.host
  const caller = scopes.getStore()
  // One at a time, so that each call's budget check sees what the earlier ones have spent.
  const inOrder = oneAtATime()
  let spent: Usage | undefined
  let isClosed = false

  async function ask(request: SampleRequest): ReturnType<Sample> {
    const [model] = remainingModels(run.models, run.abandoned)
    if (isClosed || !model) {
      throw new WakelogError('ERR_CONFIG', 'No model is at hand: no run with one is waiting.')
    }
    await checkBudget(run, addUsage(run.result.usage, spent))

    const agentLimit = run.config.maxTokens ?? model.maxTokens ?? Infinity
    const limit = Math.min(request.maxTokens ?? Infinity, agentLimit)
    const { text, reason, usage } = await askForText(run, model, {
      ...request,
      messages: repairHistory(request.messages),
      maxTokens: limit < Infinity ? limit : undefined,
    })
    spent = addUsage(spent, usage)
    return { model: model.model, text, reason }
  }

  return {
    sample: (request) => inOrder(() => scopes.run(caller, () => ask(request))),
    /** Waits for a model call under way, and returns the tokens of all the calls. */
    close() {
      isClosed = true
      return inOrder(() => spent)
    },
  }
}
