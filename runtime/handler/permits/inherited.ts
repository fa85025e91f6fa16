/** What a claim says of the permits of earlier executions. */
import type { Claim } from '../../../protocol/work/claims.js'
import type { Result } from '../../../protocol/work/commits.js'

/** The keys of the steps that were waiting for a permit when an earlier execution ended. */
export function queuedSteps(waits: Claim['waits']): string[] {
  return waits.flatMap(({ key, result }) => {
    const step = /^(.*\/step:[^/]*)\/permit$/.exec(key)?.[1]
    return step !== undefined && answerIn(result) === undefined ? step : []
  })
}

/** The number of the request that a permit was given for, if it was given. */
export function answerIn(result: Result | undefined): unknown {
  return result && 'value' in result ? result.value : undefined
}
