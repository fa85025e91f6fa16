/** One session with one server. This file and those that it imports load the SDK. */
import { resolve } from 'node:path'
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
import type { ToolResult } from '../../../agent/tools/tool.js'
import { Askers } from './question-router.js'
import type { ListedTool } from '../tools/catalog.js'
import type { Credentials } from '../auth/credentials.js'
import { toQuestion } from '../tools/elicitation.js'
import { Fault } from '../errors.js'
import type { Handshake } from './handshakes.js'
import { httpTransport } from './http-transport.js'
import type { Exchange, InputNeeded } from './open-call.js'
import { PendingCall } from './pending-call.js'
import { perform, requestFault, type Attempt } from './requests.js'
import { Sampling } from './sampling.js'
import type { ServerSettings } from '../config/settings.js'
import { StdioTransport } from './stdio-transport.js'
import type { Surroundings } from '../deps.js'
import { ToolList } from './tool-list.js'
import { implementation } from '../version.js'

export { Credentials } from '../auth/credentials.js'

export interface ConnectionEvents {
  toolsChanged(): void
  /** It can take no more calls. */
  lost(fault: Fault): void
}

/** How long a server has to take note that its session is over. */
const FAREWELL_MS = 1000

const MODERN = '2026-07-28'
/** A server that has not answered `server/discover` after this long is tried as a legacy one. */
const SILENCE_MS = 5000

export class Connection {
  /** Whether the handshake has succeeded. */
  isIntroduced = false
  readonly #client: Client
  readonly #transport: Transport
  readonly #sampling?: Sampling
  readonly #askers: Askers
  readonly #pending = new Set<PendingCall>()
  readonly #closed = deferred()
  readonly #list: ToolList
  #users = 0
  #retired = false
  #closing = false
  #probing?: Promise<void>

  constructor(
    private readonly settings: ServerSettings,
    readonly handshake: Handshake,
    credentials: Credentials,
    private readonly around: Surroundings,
    private readonly events: ConnectionEvents,
  ) {
    const {
      command = '',
      args = [],
      env,
      cwd = '.',
      url = '',
      allowSampling,
      allowElicitation = true,
    } = settings
    this.#askers = new Askers(around.clock)
    const { transport } = handshake
    this.#transport =
      transport === 'stdio'
        ? new StdioTransport({
            command,
            args: [...args],
            env,
            cwd: resolve(around.workingDirectory, cwd),
            maxBufferSize: around.limits.valueBytes,
          })
        : httpTransport(transport, url, credentials)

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
      const sampling = (this.#sampling = new Sampling(settings.name, around))
      client.setRequestHandler('sampling/createMessage', (request) => sampling.answer(request))
    }
    if (allowElicitation) {
      client.setRequestHandler(
        'elicitation/create',
        ({ params }, { mcpReq }) =>
          this.#askers.ask(toQuestion(params), mcpReq.signal) as Promise<ElicitResult>,
      )
    }
    this.#list = new ToolList(client, settings, around, {
      attempt: (...work) => this.#attempt(...work),
      changed: () => events.toolsChanged(),
    })
    client.onerror = (error) => this.#suspect(error)
    this.#client = client
  }

  get tools(): ListedTool[] {
    return this.#list.tools
  }

  get instructions(): string | undefined {
    return this.#client.getInstructions()
  }

  get revision(): string | undefined {
    return this.#client.getNegotiatedProtocolVersion()
  }

  /** Resolves once nothing is left of it. */
  get closed(): Promise<void> {
    return this.#closed.promise
  }

  async open(): Promise<void> {
    const { mcpConnectMs } = this.around.limits
    const late = `It had not answered after ${mcpConnectMs} ms. Raise limits.mcpConnectMs to allow more.`
    // The SDK closes the transport when a handshake fails, which must not hide why it failed.
    this.#transport.onclose = () => {
      const ending = this.#transport instanceof StdioTransport ? this.#transport.ending : undefined
      if (ending || this.isIntroduced) this.#lose(ending ?? 'The connection was closed.')
    }
    await this.#attempt(mcpConnectMs, late, ({ options }) =>
      untilAborted(options.signal, this.#client.connect(this.#transport, options)),
    )
    this.isIntroduced = true
    await this.#list.open(this.#transport)
  }

  /** Lists the tools again, if they may have changed with no word from the server. */
  refresh(): Promise<void> | undefined {
    return this.#list.refresh()?.catch((fault: Fault) => this.events.lost(fault))
  }

  /** Throws a `Fault`. */
  async call(
    tool: ListedTool,
    args: JsonObject,
    given: Exchange,
  ): Promise<ToolResult | InputNeeded> {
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
    if (transport instanceof StreamableHTTPClientTransport)
      await waitAtMost(systemClock, FAREWELL_MS, transport.terminateSession())
    await transport.close().catch(() => {})
    this.#closed.resolve()
  }

  async #call(
    tool: ListedTool,
    args: JsonObject,
    given: Exchange,
  ): Promise<ToolResult | InputNeeded> {
    const { signal, onUpdate, idempotencyKey, sample, retry, onRetry } = given
    const { timeoutMs = this.around.limits.mcpCallMs, allowElicitation: mayElicit = true } =
      this.settings
    await this.#probing
    if (this.#closing)
      throw new Fault('transport_error', 'The connection was closed.', { undelivered: true })

    const late = `It sent neither a result nor progress for ${timeoutMs} ms.`
    return this.#attempt(timeoutMs, late, async (call) => {
      const cancel = () => call.fail(new Fault('transport_error', 'The call was cancelled.'))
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
      const attempt = { tool, args, idempotencyKey, retry, onRetry, options, mayElicit }
      try {
        return await this.#askers.during(call, given, () =>
          perform(this.#client, { ...attempt, sampling: this.#sampling }),
        )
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

  /** When a stream breaks, the SDK leaves the requests that wait on it open. */
  #suspect(error: Error): void {
    // An event source would come back by itself, but to a session that was never set up.
    if (error instanceof SseError && this.isIntroduced) this.#lose('Its event stream broke.')
    if (!error.message.startsWith('SSE stream disconnected') || this.#closing) return

    const waiting = [...this.#pending]
    const isModern = this.#client.getProtocolEra() === 'modern'
    const ping = ({ options }: PendingCall) =>
      (isModern ? this.#client.discover(options) : this.#client.ping(options)).catch(
        (failure: unknown) => {
          // Any answer shows that it is there.
          if (!(failure instanceof ProtocolError)) throw failure
        },
      )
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

function negotiationOf({ protocol }: Handshake): VersionNegotiationOptions {
  if (protocol === 'modern') return { mode: { pin: MODERN } }
  return { mode: protocol, probe: { timeoutMs: SILENCE_MS } }
}
