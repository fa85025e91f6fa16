/** Gets one turn's reply, compacting the conversation or raising the token limit if it must. */
import { addUsage } from '../../../protocol/log/usage.js'
import { compact, MAX_OVERFLOWS, needsCompaction } from '../context/compaction.js'
import { conversation } from '../context/conversation.js'
import { readNewFiles } from '../context/files.js'
import { assemblePrompt } from '../context/prompt.js'
import { Adapter } from '../model/adapt/adapter.js'
import { filesIn } from '../model/adapt/omissions.js'
import { ReplyStream } from '../model/reply-stream.js'
import { showReply, type Reply } from '../model/reply.js'
import { requestReply } from '../model/request.js'
import { withRetries } from '../model/retry.js'
import type { ChosenModel } from '../providers/choose.js'
import { faultOf } from '../providers/errors.js'
import type { Run } from '../run.js'
import { checkBudget } from './budget.js'
import { describeOutput } from './output.js'
import type { TurnPlan } from './plan-turn.js'
import { runLimit } from './stopwatch.js'

/** How many times higher the token limit becomes once a reply has been cut off at it. */
const RAISE_FACTOR = 4

export async function getReply(run: Run, plan: TurnPlan): Promise<Reply> {
  const { tools, models } = plan
  const compacts = run.config.compaction !== false
  const isRepeated = (error: unknown) => wasRepeatedByFormat1(run, error)

  for (let overflows = 0, mayCompact = compacts; ;) {
    if (run.remainingMs <= 0) throw runLimit(run.remainingMs).error()
    await checkBudget(run)

    let reply: Reply | 'full' | 'read'
    try {
      const call = (model: ChosenModel) => callModel(run, model, plan, mayCompact)
      reply = await withRetries(run, 'model', models, call, isRepeated)
    } catch (error) {
      mayCompact = false
      if (isRepeated(error)) continue
      if (!compacts || !faultOf(error).tooLong) throw error
      do {
        if (++overflows > MAX_OVERFLOWS) throw error
      } while (!(await compact(run, models, { tools, overflows })))
      continue
    }

    if (reply === 'read') continue
    mayCompact = false
    if (reply === 'full') {
      await compact(run, models, { tools, overflows: 0 })
      continue
    }
    run.result.usage = addUsage(run.result.usage, reply.usage)
    run.isLimitRaised ||= reply.reason === 'length'
    if (!reply.discarded) return reply
  }
}

/**
 * Runs inside a step. It calls no model if it has `read` new files, whose text the next step sees,
 * or if the window is `full`, and compaction must come first.
 */
async function callModel(
  run: Run,
  model: ChosenModel,
  { turn, tools, toolChoice }: TurnPlan,
  mayCompact: boolean,
): Promise<Reply | 'full' | 'read'> {
  const { temperature, thinking, providerOptions, maxTokens: limit = model.maxTokens } = run.config
  const adapter = await Adapter.open(run, model)
  if (await readNewFiles(run, adapter.window)) return 'read'
  const desired = {
    ...(await assemblePrompt(run, adapter.window)),
    tools,
    toolChoice,
    maxTokens: limit && limit * (run.isLimitRaised ? RAISE_FACTOR : 1),
    temperature,
    thinking: thinking || undefined,
    thinkingOff: thinking === false || undefined,
    providerOptions,
  }
  if (mayCompact && needsCompaction(run, adapter, desired)) return 'full'

  async function produce(stream: ReplyStream) {
    const ending = await requestReply(run, adapter, desired, (event) => stream.write(event))
    return { ...ending, estimate: adapter.sent?.estimate }
  }
  // A text that is cut off is discarded and asked for again, if the limit can still be raised.
  const mayRaise = !run.isLimitRaised && limit !== undefined && limit < adapter.outputLimit
  return showReply(run, model, turn, produce, mayRaise)
}

/**
 * A format 1 journal has a failed step for each refused limit, format or file, followed by the step
 * that asked again. Its errors lack `refused`. Today's code changes the request within one step.
 */
function wasRepeatedByFormat1(run: Run, error: unknown): boolean {
  const { httpStatus, refused } = faultOf(error)
  const isOld = refused === undefined && (httpStatus === 400 || httpStatus === 422)
  if (!isOld || !(error instanceof Error) || !run.journal.replaying) return false
  const { message } = error
  const hasFormat = describeOutput(run.config.output).schema !== undefined
  const files = filesIn(conversation(run.session.view).map((row) => row.message))
  return (
    (run.isLimitRaised && /max_\w*tokens/i.test(message)) ||
    (hasFormat && /(?<!in)format|schema|output_config/i.test(message)) ||
    (files.length > 0 && /image|pdf|document|file/i.test(message))
  )
}
