/** What there is one of in a server, as its threads reach it: the log, locks and tool providers. */
import { LRUCache } from 'lru-cache'
import type { RpcEndpoint } from '../../../../protocol/work/rpc-endpoint.js'
import { isObject } from '../../../../support/json.js'
import { holdLock } from '../../../../support/locks.js'
import type { Logger } from '../../../../support/logger.js'
import type { ToolProvider } from '../../../agent/tools/sources.js'
import type { ServerServices, ThreadServices } from '../protocol.js'

export interface ServiceDeps {
  logger: Logger
  toolProviders: Record<string, ToolProvider>
}

type Endpoint = RpcEndpoint<ThreadServices, ServerServices>

/** A provider ends a paused call by itself in the end, so forgetting one only delays that. */
const MOST_PAUSED_CALLS = 1000

export function servicesFor(
  endpoint: () => Endpoint,
  /** Fires when the thread is gone. */
  closed: AbortSignal,
  { logger, toolProviders }: ServiceDeps,
): Omit<ServerServices, 'failed'> {
  // A thread names only the providers that it was told of.
  const providerOf = (name: string) => toolProviders[name] as ToolProvider
  const running = new Map<number, AbortController>()
  /** These outlive the thread, since another one may resume them. */
  const paused = new LRUCache<number, AbortController>({ max: MOST_PAUSED_CALLS })
  closed.addEventListener('abort', () => running.forEach((call) => call.abort()))

  return {
    log: ({ level, fields, message }) => logger[level](withError(fields), message),
    lock: ({ name, holder }) => holdLock(name, () => endpoint().call('locked', { holder })),
    offer: ({ provider, selections, asking }) => providerOf(provider).offer(selections, asking),
    decide: ({ provider, address, args, asking }) =>
      providerOf(provider).decide(address, args, asking),
    abortTool: ({ call }) => (running.get(call) ?? paused.get(call))?.abort(),

    async callTool({ provider, call, address, args, given }) {
      const controller = new AbortController()
      running.set(call, controller)
      try {
        const outcome = await providerOf(provider).call(address, args, {
          ...given,
          signal: controller.signal,
          onUpdate: (progress) => endpoint().tell('toolUpdated', { call, progress }),
          sample: (request) => endpoint().call('sample', { call, request }),
        })
        if ('request' in outcome) paused.set(call, controller)
        return outcome
      } finally {
        running.delete(call)
      }
    },
  }
}

/** A logger expects an `Error` as `err`, and the port carried its plain fields. */
function withError(fields: object): object {
  if (!('err' in fields && isObject(fields.err))) return fields
  return { ...fields, err: Object.assign(new Error(), { stack: undefined }, fields.err) }
}
