import { toFailure, WakelogError } from '../../protocol/errors.js'
import type { JsonObject } from '../../support/json.js'
import { capsOf } from './loop/budget.js'
import { checkAgentConfig, checkContextConfig } from './check-config.js'
import type { Agent, AgentConfig, RunResult } from './config.js'
import type { ContextConfig } from './context/sources.js'
import { policiesForChildren } from './tools/gates.js'
import { inheritedBy, type Inheritance } from './loop/inheritance.js'
import { emptyResult, runLoop } from './loop/loop.js'
import { step, type AgentParts } from './run.js'

/** The agent of one wake: its config, and how its last run ended. */
export class AgentSlot {
  lastRun?: { text?: string; failure?: Error }
  #config?: AgentConfig
  #context?: ContextConfig
  #handle?: Agent

  constructor(readonly parts: AgentParts) {}

  get handle(): Agent {
    return (this.#handle ??= { run: (input) => this.#run(input) })
  }

  /** What binds the children that the entity spawns now. They get it as `claim.inherited`. */
  inheritance(): JsonObject | undefined {
    const { claim } = this.parts.session
    if (!this.#config) return claim.inherited
    const policies = [...inheritedBy(claim).policies, ...policiesForChildren(this.#config)]
    const caps = capsOf(this.parts, this.#config)
    return policies.length + caps.length > 0
      ? ({ policies, caps } satisfies Inheritance)
      : undefined
  }

  configure(config: AgentConfig): Agent {
    checkAgentConfig(config, 'useAgent')
    this.#config = config
    return this.handle
  }

  useContext(context: ContextConfig): void {
    checkContextConfig(context, 'useContext')
    this.#context = context
  }

  /** A run is a step, so a replay after its end gets the result without entering the loop. */
  async #run(input: unknown): Promise<RunResult> {
    const { parts } = this
    const config = this.#config
    const context = this.#context
    if (!config) {
      throw new WakelogError('ERR_CONFIG', 'There is no agent to run. Call ctx.useAgent() first.')
    }
    if (input === undefined && parts.session.claim.cause.type === 'entity_created') {
      return emptyResult()
    }

    try {
      const result = await step(
        parts,
        'run',
        ({ idempotencyKey }) =>
          runLoop(parts, { id: `run-${idempotencyKey.slice(-12)}`, config, context }, input),
        { resumable: true, keepEffects: true },
      )
      if (result) this.lastRun = { text: result.text }
      return result ?? emptyResult()
    } catch (error) {
      const { partial } = error as { partial?: string }
      const soFar = partial ? (JSON.parse(partial) as RunResult) : emptyResult()
      this.lastRun = { text: soFar.text || undefined, failure: error as Error }
      return {
        error: { ...toFailure(error, 'INTERNAL'), retryable: false },
        ...soFar,
        status: 'failed',
      }
    }
  }
}
