/** A call of a provider's tool, which may pause for a person. It runs inside the call's step. */
import { parseDuration } from '../../../protocol/values.js'
import { messageOf } from '../../../protocol/errors.js'
import type { JsonObject } from '../../../support/json.js'
import type { Usage } from '../../../protocol/log/models.js'
import { untilAborted } from '../../../support/until-aborted.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { awaitAnswer, step, type Run } from '../run.js'
import { Sampler } from '../model/sampling.js'
import { hideSecrets } from '../../handler/secrets.js'
import type { Pause, ProvidedCall } from './sources.js'
import { errorResult, type ToolResult } from './tool.js'

type Round = (given: Pick<ProvidedCall, 'sample' | 'resumed'>) => Promise<ToolResult | Pause>

/**
 * Each round is a step and each pause a wait. A replay that finds the call waiting therefore repeats
 * no round, and one that finds it at work treats it as any other call that was cut off.
 */
export async function callProvider(
  run: Run,
  signal: AbortSignal,
  round: Round,
): Promise<ToolResult> {
  let resumed: ProvidedCall['resumed']
  let usage: Usage | undefined
  // A result may be large, and the call's own step records it, so a round does not. Only a call
  // that is safe to repeat is replayed past its last round, and it then makes that round again.
  const last: { result?: ToolResult } = {}

  while (!last.result) {
    const ended = await step(run, 'round', async () => {
      const sampler = new Sampler(run)
      // The call's step cannot end before its round has, so a round must not outlast a time limit.
      const given = await untilAborted(signal, round({ sample: sampler.sample, resumed }))
        // A throw would take back the count of the tokens that were spent.
        .catch((error: unknown) => errorResult(messageOf(error)))
      const spent = await sampler.close()
      if ('request' in given) return { pause: given, spent }
      last.result = given
      return { spent }
    })
    if (ended.spent) usage = addUsage(usage, ended.spent)
    if (ended.pause) resumed = { state: ended.pause.state, answer: await ask(run, ended.pause) }
  }
  return { ...last.result, usage }
}

/** Gives the answer, or nothing if the request expired. */
function ask(run: Run, { request }: Pause): Promise<JsonObject | undefined> {
  const { approvalTimeout } = run.config
  const shortest = Math.min(
    request.timeoutMs ?? Infinity,
    approvalTimeout === undefined ? Infinity : parseDuration(approvalTimeout, 'The timeout'),
  )
  return awaitAnswer(run, `request:${request.kind}`, {
    ...request,
    payload: hideSecrets(request.payload, run.session.claim.secrets),
    timeoutMs: shortest < Infinity ? shortest : undefined,
  })
}
