/** A thread's stand-ins for what stays in the main thread: the log, locks and tool providers. */
import { plainError, WakelogError } from '../../../../protocol/errors.js'
import type { RpcEndpoint } from '../../../../protocol/work/rpc-endpoint.js'
import type { Logger } from '../../../../support/logger.js'
import type { ProvidedCall, ToolProvider } from '../../../agent/tools/sources.js'
import type { ServerServices, ThreadServices } from '../protocol.js'

export class Services {
  readonly logger: Logger = {
    info: (fields, message) => this.#log('info', fields, message),
    warn: (fields, message) => this.#log('warn', fields, message),
    error: (fields, message) => this.#log('error', fields, message),
  }
  /** The server's calls back to work that this thread has asked for. */
  readonly callbacks: Pick<ThreadServices, 'locked' | 'toolUpdated' | 'sample'> = {
    locked: async ({ holder }) => this.#holders.get(holder)?.(),
    toolUpdated: ({ call, progress }) => this.#calls.get(call)?.onUpdate(progress),
    sample: ({ call, request }) => {
      const given = this.#calls.get(call)
      if (!given) throw new WakelogError('INVALID_REQUEST', 'The call of the tool is not running.')
      return given.sample(request)
    },
  }
  readonly #holders = new Map<number, () => Promise<void>>()
  readonly #calls = new Map<number, ProvidedCall>()
  #count = 0

  constructor(private readonly endpoint: () => RpcEndpoint<ServerServices, ThreadServices>) {}

  holdLock<Value>(name: string, work: () => Promise<Value>): Promise<Value> {
    const holder = ++this.#count
    const granted = new Promise<void>((resolve, reject) => {
      this.#holders.set(holder, async () => {
        this.#holders.delete(holder)
        resolve()
        await Promise.allSettled([result])
      })
      this.endpoint().call('lock', { name, holder }).catch(reject)
    })
    // Chained here, the work runs in its caller's asynchronous context.
    const result = granted.then(work)
    return result
  }

  toolProvider(provider: string): ToolProvider {
    const server = this.endpoint()
    return {
      offer: (selections, asking) => server.call('offer', { provider, selections, asking }),
      decide: (address, args, asking) => server.call('decide', { provider, address, args, asking }),
      call: async (address, args, whole) => {
        const { signal, onUpdate: _, sample: __, ...given } = whole
        const call = ++this.#count
        this.#calls.set(call, whole)
        const outcome = server.call('callTool', { provider, call, address, args, given })
        // The listener stays, since a call that has paused may still be cancelled.
        const abort = () => server.tell('abortTool', { call })
        if (signal.aborted) abort()
        else signal.addEventListener('abort', abort)
        return outcome.finally(() => this.#calls.delete(call))
      },
    }
  }

  #log(level: keyof Logger, given: object, message: string): void {
    const fields = 'err' in given ? { ...given, err: plainError(given.err) } : given
    this.endpoint().tell('log', { level, fields, message })
  }
}
