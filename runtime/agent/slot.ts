import { toFailure, WakelogError } from '../../protocol/errors.js'
import { textOf, type JsonObject } from '../../protocol/json.js'
import { unknownKey } from '../../protocol/suggest.js'
import { agentConfigKeys, type Agent, type AgentConfig, type RunResult } from './config.js'
import { emptyResult, runLoop } from './loop.js'
import type { AgentParts } from './run.js'

/** The agent of one wake: its config, and how its last run ended. */
export class AgentSlot {
  lastRun?: { text?: string; failure?: Error }
  #config?: AgentConfig
  #handle?: Agent

  constructor(private readonly parts: AgentParts) {}

  get handle(): Agent {
    return (this.#handle ??= { run: (input) => this.#run(input) })
  }

  /** What binds the children that the entity spawns now. They get it as `claim.inherited`. */
  inheritance(): JsonObject | undefined {
    return this.parts.session.claim.inherited
  }

  configure(config: AgentConfig): Agent {
    const problem = unknownKey(config, agentConfigKeys)
    if (problem) throw new WakelogError('ERR_CONFIG', `useAgent was given an ${problem}`)
    if (typeof config.systemPrompt !== 'string') {
      throw new WakelogError('ERR_CONFIG', 'useAgent needs a systemPrompt. Give it a string.')
    }
    this.#config = config
    return this.handle
  }

  /** A run is a step, so a replay after its end gets the result without entering the loop. */
  async #run(given: string | undefined): Promise<RunResult> {
    const { parts } = this
    const config = this.#config
    if (!config) {
      throw new WakelogError('ERR_CONFIG', 'There is no agent to run. Call ctx.useAgent() first.')
    }
    const input = given === undefined ? undefined : textOf(given)
    if (input === undefined && parts.session.claim.cause.type === 'entity_created') {
      return emptyResult()
    }

    try {
      const result = (await parts.journal.step(
        'run',
        ({ idempotencyKey }) => runLoop(parts, config, `run-${idempotencyKey.slice(-12)}`, input),
        { resumable: true, keepEffects: true },
      )) as unknown as RunResult | undefined
      if (result) this.lastRun = { text: result.text }
      return result ?? emptyResult()
    } catch (error) {
      const { partial } = error as { partial?: string }
      const soFar = partial ? (JSON.parse(partial) as RunResult) : emptyResult()
      this.lastRun = { text: soFar.text || undefined, failure: error as Error }
      return { ...soFar, status: 'failed', error: toFailure(error, 'INTERNAL') }
    }
  }
}
