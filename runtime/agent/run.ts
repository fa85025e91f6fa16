import type { OnBehalf } from './tools/permissions.js'
import { hasCode } from '../../protocol/errors.js'
import type { ModelMessage } from '../../protocol/log/models.js'
import type { Timeline } from '../../protocol/log/timeline.js'
import type { Session } from '../../protocol/work/claims.js'
import type { NewRequest } from '../../protocol/work/commits.js'
import type { Limit } from '../../protocol/work/permits.js'
import { clone, type JsonObject } from '../../support/json.js'
import type { CurrentWake } from '../handler/context/current-wake.js'
import { record } from '../handler/context/state.js'
import type { Journal } from '../handler/journal/journal.js'
import type { JournalStepOptions, StepInput } from '../handler/journal/step-work.js'
import type { AgentConfig, RunResult } from './config.js'
import { conversation } from './context/conversation.js'
import type { ContextConfig } from './context/sources.js'
import type { AgentHost } from './host.js'
import type { ChosenModel } from './providers/choose.js'
import type { AgentTool } from './tools/tool.js'

/** What an agent needs of the wake that it runs in. */
export interface AgentParts {
  session: Pick<Session, 'claim' | 'view' | 'saveText' | 'readFile'>
  journal: Journal
  host: AgentHost
  wake: CurrentWake
}

/** The state of one `agent.run()`. A replay rebuilds it from the results of the run's steps. */
export interface Run extends AgentParts {
  id: string
  /** How many runs the entity had before this one. */
  number: number
  config: AgentConfig
  /** The limit on its requests to models. */
  limit?: Limit
  context?: ContextConfig
  tools: readonly AgentTool[]
  /** The agent's model, then its fallbacks. */
  models: ChosenModel[]
  /** The ids of the models that the run has given up on, in favour of a fallback. */
  abandoned: Set<string>
  /** The keys of the messages and wakes that the run has put into the conversation. */
  inputs: string[]
  /** A reply has been cut off at the token limit, so later model calls get a higher one. */
  isLimitRaised: boolean
  /** What is left of `runTimeout`. It is computed from journaled times, so a replay agrees. */
  remainingMs: number
  /** The result so far. */
  result: RunResult
}

/** `journal.step` with a typed result. The result must be plain JSON, to come back unchanged. */
export async function step<Value>(
  { journal }: Pick<Run, 'journal'>,
  name: string,
  code: (info: StepInput) => Value | Promise<Value>,
  options?: JournalStepOptions,
): Promise<Value> {
  return (await journal.step(name, code, options)) as Value
}

/** Appends a message to the conversation. It is committed with the next checkpoint. */
export function addMessage(
  run: Run,
  key: string,
  message: ModelMessage,
  more?: Omit<Timeline['modelMessages'], 'key' | 'run_id' | 'at' | 'message'>,
): void {
  const { view } = run.session
  // `at` must keep growing, and a fork's stream may be shorter than the one it was copied from.
  const at = Math.max(view.offset, (conversation(view).at(-1)?.at ?? -1) + 1)
  record(run, 'modelMessages', { key, run_id: run.id, at, message, ...more })
}

/** Opens a request and waits durably. Returns the answer, or undefined if the request expired. */
export async function awaitAnswer(
  { journal }: Run,
  name: string,
  request: NewRequest,
): Promise<JsonObject | undefined> {
  try {
    return (await journal.wait(name, { for: 'request', ...request })) as JsonObject
  } catch (error) {
    if (hasCode(error, 'TIMEOUT')) return undefined
    throw error
  }
}

export function onBehalf({ session: { claim } }: Run): OnBehalf {
  const { owner, cause } = claim
  const { principal } = cause
  return clone({ ...(owner && { owner }), ...(principal && { principal }) })
}

export { record }
