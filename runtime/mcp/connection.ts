/** One session with one server. This file and those that it imports load the SDK. */
import { resolve } from 'node:path'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { SseError } from '@modelcontextprotocol/sdk/client/sse.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import {
  CreateMessageRequestSchema,
  McpError,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js'
import { CfWorkerJsonSchemaValidator } from '@modelcontextprotocol/sdk/validation/cfworker'
import { sleep, systemClock } from '../../protocol/clock.js'
import { deferred } from '../../protocol/deferred.js'
import type { JsonObject } from '../../protocol/json.js'
import { oneAtATime } from '../../protocol/one-at-a-time.js'
import type { ProvidedCall } from '../agent/tool-sources.js'
import type { ToolResult } from '../agent/tool.js'
import { toCatalog, type ListedTool } from './catalog.js'
import type { Credentials } from './credentials.js'
import { Fault } from './faults.js'
import { httpTransport } from './http-transport.js'
import { PendingCall } from './pending-call.js'
import { listTools, perform, requestFault } from './requests.js'
import { Sampling } from './sampling.js'
import type { ServerSettings } from './settings.js'
import { GroupTransport, stdioTransport } from './stdio-transport.js'
import type { Surroundings } from './surroundings.js'
import { implementation } from './version.js'

export { Credentials } from './credentials.js'

export type TransportName = NonNullable<ServerSettings['transport']>

export interface ConnectionEvents {
  toolsChanged(): void
  /** It can take no more calls. */
  lost(fault: Fault): void
}

/** How long a server has to take note that its session is over. */
const FAREWELL_MS = 1000

export class Connection {
  tools: ListedTool[] = []
  readonly #client: Client
  readonly #transport: Transport
  readonly #sampling?: Sampling
  readonly #pending = new Set<PendingCall>()
  readonly #closed = deferred()
  readonly #inOrder = oneAtATime()
  #users = 0
  #retired = false
  #closing = false
  #probing?: Promise<void>

  constructor(
    private readonly settings: ServerSettings,
    readonly transport: TransportName,
    credentials: Credentials,
    private readonly around: Surroundings,
    private readonly events: ConnectionEvents,
  ) {
    const { command = '', args = [], env, cwd = '.', url = '', allowSampling } = settings
    this.#transport =
      transport === 'stdio'
        ? stdioTransport({
            command,
            args: [...args],
            env: env as Record<string, string>,
            cwd: resolve(around.workingDirectory, cwd),
            maxBufferSize: around.limits.valueBytes,
          })
        : httpTransport(transport, url, credentials)

    const client = new Client(implementation(), {
      capabilities: allowSampling ? { sampling: {} } : {},
      jsonSchemaValidator: new CfWorkerJsonSchemaValidator(),
    })
    if (allowSampling) {
      const sampling = (this.#sampling = new Sampling(settings.name, around))
      client.setRequestHandler(CreateMessageRequestSchema, (request) => sampling.answer(request))
    }
    client.setNotificationHandler(ToolListChangedNotificationSchema, async () => {
      await this.#list()
      events.toolsChanged()
    })
    client.onerror = (error) => this.#suspect(error)
    this.#client = client
  }

  get instructions(): string | undefined {
    return this.#client.getInstructions()
  }

  /** Resolves once nothing is left of it. */
  get closed(): Promise<void> {
    return this.#closed.promise
  }

  async open(): Promise<void> {
    const { mcpConnectMs } = this.around.limits
    const late = `It had not answered after ${mcpConnectMs} ms. Raise limits.mcpConnectMs to allow more.`
    // The SDK closes the transport when a handshake fails, which must not hide why it failed.
    this.#client.onclose = () => {
      const ending = this.#transport instanceof GroupTransport ? this.#transport.ending : undefined
      if (ending || this.#client.getServerVersion())
        this.#lose(ending ?? 'The connection was closed.')
    }
    await this.#attempt(mcpConnectMs, late, ({ options }) =>
      Promise.race([this.#client.connect(this.#transport, options), rejection(options.signal)]),
    )
    await this.#list()
  }

  /** Throws a `Fault`. */
  async call(tool: ListedTool, args: JsonObject, given: ProvidedCall): Promise<ToolResult> {
    const start = () => this.#call(tool, args, given)
    this.#users++
    try {
      return await (this.#sampling?.inTurn(start) ?? start())
    } finally {
      if (--this.#users === 0 && this.#retired) void this.close()
    }
  }

  /** Closes it once the calls in flight have ended. */
  retire(): void {
    this.#retired = true
    if (this.#users === 0) void this.close()
  }

  async close(): Promise<void> {
    if (this.#closing) return this.closed
    this.#closing = true
    this.#failAll(this.#pending, new Fault('transport_error', 'The connection was closed.'))

    const transport = this.#transport
    if (transport instanceof StreamableHTTPClientTransport) {
      const done = new AbortController()
      void transport
        .terminateSession()
        .catch(() => {})
        .then(() => done.abort())
      await sleep(systemClock, FAREWELL_MS, done.signal)
    }
    await transport.close().catch(() => {})
    this.#closed.resolve()
  }

  async #call(tool: ListedTool, args: JsonObject, given: ProvidedCall): Promise<ToolResult> {
    const { signal, onUpdate, idempotencyKey, sample } = given
    const { timeoutMs = this.around.limits.mcpCallMs } = this.settings
    await this.#probing
    if (this.#closing)
      throw new Fault('transport_error', 'The connection was closed.', { undelivered: true })

    const late = `It sent neither a result nor progress for ${timeoutMs} ms.`
    return this.#attempt(timeoutMs, late, async (call) => {
      const cancel = () => call.fail(new Fault('transport_error', 'The call was cancelled.'))
      if (signal.aborted) cancel()
      signal.addEventListener('abort', cancel)
      this.#sampling?.calls.set(call, sample)
      try {
        return await perform(this.#client, tool, args, idempotencyKey, {
          ...call.options,
          onprogress({ progress, total, message }) {
            call.touch()
            onUpdate({ progress, total, message })
          },
        })
      } finally {
        signal.removeEventListener('abort', cancel)
        this.#sampling?.calls.delete(call)
      }
    })
  }

  async #attempt<Value>(
    silenceMs: number,
    late: string,
    work: (call: PendingCall) => Promise<Value>,
  ): Promise<Value> {
    const call = new PendingCall(this.around.clock, silenceMs, late)
    this.#pending.add(call)
    try {
      return await work(call)
    } catch (error) {
      throw call.fault ?? requestFault(error)
    } finally {
      call.end()
      this.#pending.delete(call)
    }
  }

  /** Listings take turns, so that an older one never has the last word. */
  #list(): Promise<void> {
    const { settings, around } = this
    const report = (tool: string, why: string) =>
      around.logger.warn({ server: settings.name, tool }, `An MCP tool is left out: ${why}.`)

    return this.#inOrder(async () => {
      const late = 'It did not list its tools in time.'
      const listed = await this.#attempt(around.limits.mcpConnectMs, late, ({ options }) =>
        listTools(this.#client, options),
      )
      this.tools = toCatalog(settings, listed, { ...this.#client.getServerCapabilities() }, report)
    })
  }

  /** When a stream breaks, the SDK leaves the requests that wait on it open. */
  #suspect(error: Error): void {
    // An event source would come back by itself, but to a session that was never set up.
    if (error instanceof SseError && this.#client.getServerVersion())
      this.#lose('Its event stream broke.')
    if (!error.message.startsWith('SSE stream disconnected') || this.#closing) return

    const waiting = [...this.#pending]
    const ping = ({ options }: PendingCall) =>
      this.#client.ping(options).catch((failure: unknown) => {
        // Any answer shows that it is there.
        if (!(failure instanceof McpError)) throw failure
      })
    this.#probing ??= this.#attempt(this.around.limits.mcpCallMs, '', ping)
      .then(
        () => {},
        (fault: Fault) => this.#lose(`The connection broke. ${fault.message}`, waiting),
      )
      .finally(() => (this.#probing = undefined))
  }

  #lose(why: string, calls: Iterable<PendingCall> = this.#pending): void {
    if (this.#closing) return
    const fault = new Fault('transport_error', why)
    this.#failAll(calls, fault)
    this.events.lost(fault)
    void this.close()
  }

  #failAll(calls: Iterable<PendingCall>, fault: Fault): void {
    for (const call of calls) call.fail(fault)
  }
}

function rejection(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) =>
    signal.addEventListener('abort', () => reject(signal.reason as Error)),
  )
}
