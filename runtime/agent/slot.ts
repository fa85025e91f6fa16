import { toFailure, WakelogError } from '../../protocol/errors.js'
import type { JsonObject } from '../../support/json.js'
import type { CurrentWake } from '../handler/context/current-wake.js'
import { hashInput } from '../handler/journal/traits.js'
import { capsOf } from './loop/budget.js'
import { checkAgentConfig, checkContextConfig } from './check-config.js'
import type { AgentConfig, RunResult } from './config.js'
import type { ContextConfig } from './context/sources.js'
import type { AgentHost } from './host.js'
import { policiesForChildren } from './tools/gates.js'
import { inheritedBy, type Inheritance } from './loop/inheritance.js'
import { emptyResult, runLoop } from './loop/loop.js'
import { step, type AgentParts } from './run.js'

/** The agent of one execution: its config, and its runs. */
export class AgentSlot {
  readonly parts: AgentParts
  #config?: AgentConfig
  #context?: ContextConfig

  constructor(wake: CurrentWake, host: AgentHost) {
    this.parts = { wake, session: wake.session, journal: wake.journal, host }
  }

  configure(config: AgentConfig): void {
    checkAgentConfig(config, 'useAgent')
    this.#config = config
    this.parts.wake.inheritance = () => inheritance(this.parts, config)
  }

  useContext(context: ContextConfig): void {
    checkContextConfig(context, 'useContext')
    this.#context = context
  }

  /** A run is a step, so a replay after its end gets the result without entering the loop. */
  async run(input: unknown): Promise<RunResult> {
    const { parts } = this
    const config = this.#config
    const context = this.#context
    if (!config) {
      throw new WakelogError('ERR_CONFIG', 'There is no agent to run. Call ctx.useAgent() first.')
    }
    if (input === undefined && parts.session.claim.cause.type === 'entity_created') {
      return emptyResult()
    }

    const loop = ({ idempotencyKey }: { idempotencyKey: string }) =>
      runLoop(parts, { id: `run-${idempotencyKey.slice(-12)}`, config, context }, input)
    try {
      const options = { resumable: true, keepEffects: true, input: hashInput(input) }
      const result = await step(parts, 'run', loop, options)
      if (result) parts.wake.lastRun = { text: result.text }
      return result ?? emptyResult()
    } catch (error) {
      const { partial } = error as { partial?: string }
      const soFar = partial ? (JSON.parse(partial) as RunResult) : emptyResult()
      parts.wake.lastRun = { text: soFar.text || undefined, failure: error as Error }
      const failure = { ...toFailure(error, 'INTERNAL'), retryable: false }
      return { error: failure, ...soFar, status: 'failed' }
    }
  }
}

/** The policies and budgets that bind a child spawned now. It gets them as `claim.inherited`. */
function inheritance(parts: AgentParts, config: AgentConfig): JsonObject | undefined {
  const policies = [...inheritedBy(parts.session.claim).policies, ...policiesForChildren(config)]
  const caps = capsOf(parts, config)
  return policies.length + caps.length > 0 ? ({ policies, caps } satisfies Inheritance) : undefined
}
