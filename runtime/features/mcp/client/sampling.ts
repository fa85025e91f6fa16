import type { CreateMessageRequest, CreateMessageResult } from '@modelcontextprotocol/client'
import { oneAtATime } from '../../../../support/one-at-a-time.js'
import type { Sample, SampleRequest } from '../../../agent/tools/sources.js'
import { toSampleRequest } from '../tools/content.js'
import type { PendingCall } from './pending-call.js'
import type { McpDeps } from '../deps.js'

/** Answers the sampling requests of one connection. */
export class Sampling {
  /** The calls in flight, each with a function that asks its run's model. */
  readonly calls = new Map<PendingCall, Sample>()
  readonly #inOrder = oneAtATime()
  #depth = 0

  constructor(
    private readonly server: string,
    private readonly deps: Pick<McpDeps, 'config' | 'limits'>,
  ) {}

  /** A sampling request names no call, so calls are serialised if their run's budget pays for it. */
  serialise<Value>(call: () => Promise<Value>): Promise<Value> {
    return this.deps.config.samplingHandler ? call() : this.#inOrder(call)
  }

  async answer({ params }: CreateMessageRequest): Promise<CreateMessageResult> {
    const { mcpSamplingDepth } = this.deps.limits
    if (this.#depth >= mcpSamplingDepth) {
      throw new Error(`No more than ${mcpSamplingDepth} sampling requests may be open at once.`)
    }

    const asking = this.#ask(toSampleRequest(params), ++this.#depth).finally(() => this.#depth--)
    for (const call of this.calls.keys()) call.holdUntil(asking)
    const { model, text, reason } = await asking
    const stopReason = reason === 'length' ? 'maxTokens' : 'endTurn'
    return { model, role: 'assistant', content: { type: 'text', text }, stopReason }
  }

  async #ask(request: SampleRequest, depth: number): ReturnType<Sample> {
    const { samplingHandler } = this.deps.config
    if (samplingHandler) {
      const text = await samplingHandler(request, { server: this.server, depth })
      return { model: 'custom', text, reason: 'stop' }
    }
    const [sample] = this.calls.values()
    if (!sample) throw new Error('Sampling is possible only during a call of a tool.')
    return sample(request)
  }
}
