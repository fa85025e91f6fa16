/** One MCP session with one server. This file is imported lazily, because it loads the SDK. */
import {
  Client,
  ProtocolError,
  SseError,
  StreamableHTTPClientTransport,
  type ElicitResult,
  type Transport,
  type VersionNegotiationOptions,
} from '@modelcontextprotocol/client'
import { CfWorkerJsonSchemaValidator } from '@modelcontextprotocol/client/validators/cf-worker'
import { systemClock, waitAtMost } from '../../../../support/clock.js'
import { deferred } from '../../../../support/deferred.js'
import type { JsonObject } from '../../../../support/json.js'
import { untilAborted } from '../../../../support/until-aborted.js'
import { QuestionRouter } from './question-router.js'
import type { ListedTool } from '../tools/catalog.js'
import type { Credentials } from '../auth/credentials.js'
import { toQuestion } from '../tools/elicitation.js'
import { McpError } from '../errors.js'
import type { Handshake } from './handshakes.js'
import { httpTransport } from './http-transport.js'
import type { CallOutcome, Exchange } from './open-call.js'
import { PendingCall } from './pending-call.js'
import { perform, requestError, type Attempt } from './requests.js'
import { Sampling } from './sampling.js'
import type { ServerSettings } from '../config/settings.js'
import { StdioTransport } from './stdio-transport.js'
import type { McpDeps } from '../deps.js'
import { ToolList } from './tool-list.js'
import { implementation } from '../version.js'

export { Credentials } from '../auth/credentials.js'

export interface ConnectionEvents {
  toolsChanged(): void
  /** The connection has broken, and takes no more calls. */
  lost(failure: McpError): void
}

/** How long `close` waits for the server to acknowledge the end of its session. */
const TERMINATE_SESSION_MS = 1000

const MODERN = '2026-07-28'
/** A server that has not answered `server/discover` after this long is tried as a legacy one. */
const DISCOVER_MS = 5000

export class Connection {
  /** Whether the handshake has succeeded. */
  isInitialized = false
  readonly #client: Client
  readonly #transport: Transport
  readonly #sampling?: Sampling
  readonly #questions: QuestionRouter
  readonly #pending = new Set<PendingCall>()
  readonly #closed = deferred()
  /** Resolves once nothing is left of the connection. */
  readonly closed = this.#closed.promise
  readonly #toolList: ToolList
  #activeCalls = 0
  #retired = false
  #closing = false
  #probing?: Promise<void>

  constructor(
    private readonly settings: ServerSettings,
    readonly handshake: Handshake,
    credentials: Credentials,
    private readonly deps: McpDeps,
    private readonly events: ConnectionEvents,
  ) {
    const { allowSampling, allowElicitation = true } = settings
    this.#questions = new QuestionRouter(deps.clock)
    this.#transport =
      handshake.transport === 'stdio'
        ? new StdioTransport(settings, deps.workingDirectory, deps.limits.valueBytes)
        : httpTransport(handshake.transport, settings.url ?? '', credentials)

    const client = new Client(implementation(), {
      capabilities: {
        ...(allowSampling && { sampling: {} }),
        ...(allowElicitation && { elicitation: { form: {}, url: {} } }),
      },
      versionNegotiation: negotiationOf(handshake),
      inputRequired: { autoFulfill: false },
      jsonSchemaValidator: new CfWorkerJsonSchemaValidator(),
      logger: {},
    })
    if (allowSampling) {
      const sampling = (this.#sampling = new Sampling(settings.name, deps))
      client.setRequestHandler('sampling/createMessage', (request) => sampling.answer(request))
    }
    if (allowElicitation) {
      client.setRequestHandler(
        'elicitation/create',
        ({ params }, { mcpReq }) =>
          this.#questions.ask(toQuestion(params), mcpReq.signal) as Promise<ElicitResult>,
      )
    }
    this.#toolList = new ToolList(client, settings, deps, {
      attempt: (...work) => this.#attempt(...work),
      changed: () => events.toolsChanged(),
    })
    client.onerror = (error) => this.#onTransportError(error)
    this.#client = client
  }

  get tools(): ListedTool[] {
    return this.#toolList.tools
  }

  get instructions(): string | undefined {
    return this.#client.getInstructions()
  }

  get revision(): string | undefined {
    return this.#client.getNegotiatedProtocolVersion()
  }

  async open(): Promise<void> {
    const { mcpConnectMs } = this.deps.limits
    const onTimeout = `It had not answered after ${mcpConnectMs} ms. Raise limits.mcpConnectMs to allow more.`
    // The SDK closes the transport when a handshake fails, which must not hide why it failed.
    this.#transport.onclose = () => {
      const exitReason =
        this.#transport instanceof StdioTransport ? this.#transport.exitReason : undefined
      if (exitReason || this.isInitialized) this.#lose(exitReason ?? 'The connection was closed.')
    }
    await this.#attempt(mcpConnectMs, onTimeout, ({ options }) =>
      untilAborted(options.signal, this.#client.connect(this.#transport, options)),
    )
    this.isInitialized = true
    await this.#toolList.open(this.#transport)
  }

  /** Lists the tools again, if they may have changed without a notification. */
  refresh(): Promise<void> | undefined {
    return this.#toolList.refresh()?.catch((failure: McpError) => this.events.lost(failure))
  }

  /** Calls a tool. Every failure is thrown as an `McpError`. */
  async call(tool: ListedTool, args: JsonObject, given: Exchange): Promise<CallOutcome> {
    const start = () => this.#call(tool, args, given)
    this.#activeCalls++
    try {
      return await (this.#sampling?.serialise(start) ?? start())
    } finally {
      if (--this.#activeCalls === 0 && this.#retired) void this.close()
    }
  }

  /** Closes the connection once the calls in flight have ended. */
  retire(): void {
    this.#retired = true
    if (this.#activeCalls === 0) void this.close()
  }

  async close(): Promise<void> {
    if (this.#closing) return this.closed
    this.#closing = true
    const closed = new McpError('transport_error', 'The connection was closed.')
    for (const call of this.#pending) call.fail(closed)

    const transport = this.#transport
    if (transport instanceof StreamableHTTPClientTransport)
      await waitAtMost(systemClock, TERMINATE_SESSION_MS, transport.terminateSession())
    await transport.close().catch(() => {})
    this.#closed.resolve()
  }

  async #call(tool: ListedTool, args: JsonObject, given: Exchange): Promise<CallOutcome> {
    const { signal, onUpdate, sample } = given
    const { timeoutMs = this.deps.limits.mcpCallMs, allowElicitation: mayElicit = true } =
      this.settings
    await this.#probing
    if (this.#closing)
      throw new McpError('transport_error', 'The connection was closed.', { undelivered: true })

    const onTimeout = `It sent neither a result nor progress for ${timeoutMs} ms.`
    return this.#attempt(timeoutMs, onTimeout, async (call) => {
      const cancel = () => call.fail(new McpError('transport_error', 'The call was cancelled.'))
      if (signal.aborted) cancel()
      signal.addEventListener('abort', cancel)
      this.#sampling?.calls.set(call, sample)
      const options: Attempt['options'] = {
        ...call.options,
        onprogress({ progress, total, message }) {
          call.touch()
          onUpdate({ progress, total, message })
        },
      }
      const attempt = { tool, args, exchange: given, options, mayElicit, sampling: this.#sampling }
      try {
        return await this.#questions.during(call, given, () => perform(this.#client, attempt))
      } finally {
        signal.removeEventListener('abort', cancel)
        this.#sampling?.calls.delete(call)
      }
    })
  }

  async #attempt<Value>(
    silenceMs: number,
    onTimeout: string,
    work: (call: PendingCall) => Promise<Value>,
  ): Promise<Value> {
    const call = new PendingCall(this.deps.clock, silenceMs, onTimeout)
    this.#pending.add(call)
    try {
      return await work(call)
    } catch (error) {
      throw call.failure ?? requestError(error)
    } finally {
      call.end()
      this.#pending.delete(call)
    }
  }

  /** The SDK leaves requests pending when their stream breaks, so a ping decides whether they fail. */
  #onTransportError(error: Error): void {
    // An EventSource would reconnect by itself, but to a new session that was never initialized.
    if (error instanceof SseError && this.isInitialized) this.#lose('Its event stream broke.')
    if (!error.message.startsWith('SSE stream disconnected') || this.#closing) return

    const waiting = [...this.#pending]
    const isModern = this.#client.getProtocolEra() === 'modern'
    const ping = ({ options }: PendingCall) =>
      (isModern ? this.#client.discover(options) : this.#client.ping(options)).catch(
        (cause: unknown) => {
          // Even an error reply shows that the server is alive.
          if (!(cause instanceof ProtocolError)) throw cause
        },
      )
    this.#probing ??= this.#attempt(this.deps.limits.mcpCallMs, '', ping)
      .then(
        () => {},
        (failure: McpError) => this.#lose(`The connection broke. ${failure.message}`, waiting),
      )
      .finally(() => (this.#probing = undefined))
  }

  #lose(why: string, calls: Iterable<PendingCall> = this.#pending): void {
    if (this.#closing) return
    const failure = new McpError('transport_error', why)
    for (const call of calls) call.fail(failure)
    this.events.lost(failure)
    void this.close()
  }
}

function negotiationOf({ protocol }: Handshake): VersionNegotiationOptions {
  if (protocol === 'modern') return { mode: { pin: MODERN } }
  return { mode: protocol, probe: { timeoutMs: DISCOVER_MS } }
}
