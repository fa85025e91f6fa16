/** A tool call that is handed to a runner is a request, which an entity of the runner's answers. */
import type { Json } from '../../support/json.js'

/** The kind of such a request. */
export const RUNNER = 'runner'

/** A runner offers the tool `bash` by serving the type `runner.bash`. */
export const RUNNER_PREFIX = 'runner.'

export type RunnerCall = {
  toolName: string
  toolCallId: string
  args: Json
  /** How long the runner has, from when it takes the call up. */
  timeoutMs: number
  takenUp?: true
}

export function isRunnerType(type: string): boolean {
  return type.startsWith(RUNNER_PREFIX)
}
