import type { Duration } from '../../../support/durations.js'
import { parseDuration } from '../../../protocol/values.js'
import { WakelogError } from '../../../protocol/errors.js'
import { defaultLimits } from '../../../protocol/limits.js'
import { isRunnerType } from '../../../protocol/work/runners.js'
import { serveNodeRequest, type NodeRequest, type NodeResponse } from './node-request.js'
import { checkOptions, type RuntimeHandlerOptions } from './options.js'
import { stayConnected } from './stay-connected.js'
import { answerWebhook, refusal, type RequestContext } from './webhook.js'
import { Worker } from './worker.js'

/** Entity types that run in your own app, for a server elsewhere. */
export interface RuntimeHandler {
  readonly typeNames: string[]
  /** Tells the server of the types and of `serveEndpoint`. Call it after each deploy. */
  registerTypes(): Promise<void>
  /** Answers a call to `serveEndpoint`. The response's body stays open while there is work. */
  handleRequest(request: Request, context?: RequestContext): Promise<Response>
  /** The same for Node's `http` and for Express. It resolves when the response has ended. */
  onEnter(request: NodeRequest, response: NodeResponse): Promise<void>
  /**
   * Connects to the server and takes wakes until `stop()`. It waits for a server that is away, and
   * connects again by itself. With a `serveEndpoint` it only registers the types.
   */
  start(): Promise<void>
  /** Takes no more wakes, gives steps in progress time to finish, and hands the rest back. */
  stop(options?: { grace?: Duration }): Promise<void>
  /** Resolves once no handler is at work here. */
  drainWakes(): Promise<void>
  /** Cuts off the handlers at work here, and fires their signals. The server gives their wakes out again. */
  abortWakes(): void
}

/** Runs a registry's handlers outside the server: in Node, in a Cloudflare Worker, or the like. */
export function createRuntimeHandler(options: RuntimeHandlerOptions = {}): RuntimeHandler {
  checkOptions(options)
  const worker = new Worker(options)
  let connecting: { started: Promise<void>; stopping: AbortController } | undefined
  let isStopped = false

  async function registerTypes(): Promise<void> {
    await worker.register()
  }

  async function handleRequest(request: Request, context?: RequestContext): Promise<Response> {
    if (isStopped) return refusal(new WakelogError('SHUTTING_DOWN', 'The worker has stopped.'))
    return answerWebhook(worker, request, context)
  }

  function abortWakes(): void {
    const reason = new WakelogError('SHUTTING_DOWN', 'The worker has let its wakes go.')
    for (const connection of worker.connections) connection.abandon(reason)
  }

  return {
    get typeNames() {
      return worker.registry.list().flatMap(({ name }) => (isRunnerType(name) ? [] : name))
    },
    registerTypes,
    handleRequest,
    abortWakes,
    onEnter: (request, response) => serveNodeRequest(request, response, handleRequest),

    async start() {
      isStopped = false
      if (options.serveEndpoint !== undefined) return registerTypes()
      const stopping = new AbortController()
      connecting ??= { stopping, started: stayConnected(worker, stopping.signal) }
      await connecting.started.catch((error: unknown) => {
        connecting = undefined
        throw error
      })
    },

    async stop({ grace = defaultLimits.shutdownMs } = {}) {
      const graceMs = parseDuration(grace, '"grace"')
      isStopped = true
      connecting?.stopping.abort()
      connecting = undefined

      const connections = [...worker.connections]
      const timers = [
        setTimeout(abortWakes, graceMs),
        // A server that has stalled would never answer `leave`.
        setTimeout(() => connections.forEach((each) => each.close('it stopped')), graceMs + 1000),
      ]
      for (const connection of connections) connection.drain()
      await Promise.all(connections.map((connection) => connection.leave()))
      timers.forEach(clearTimeout)
    },

    async drainWakes() {
      await Promise.all([...worker.connections].map((connection) => connection.settled()))
    },
  }
}
