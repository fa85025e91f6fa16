/** The tools of one connection, kept up to date. */
import {
  specTypeSchemas,
  type Client,
  type RequestOptions,
  type Transport,
} from '@modelcontextprotocol/client'
import { sameJson } from '../../../../support/json.js'
import { oneAtATime } from '../../../../support/one-at-a-time.js'
import { toCatalog, type ListedTool } from '../tools/catalog.js'
import { McpError } from '../errors.js'
import type { PendingCall } from './pending-call.js'
import type { ServerSettings } from '../config/settings.js'
import type { McpDeps } from '../deps.js'

/** What a list needs of its connection. */
interface Owner {
  /** Runs a request that fails with the message `onTimeout` after that much silence. */
  attempt<Value>(
    silenceMs: number,
    onTimeout: string,
    work: (call: PendingCall) => Promise<Value>,
  ): Promise<Value>
  changed(): void
}

/** A server whose list has more pages than this is assumed to be looping. */
const MOST_PAGES = 200
/** How long a server has to open its stream of changes. */
const LISTEN_MS = 5000

const UNCHECKED_TOOLS = 'wakelog/tools'

export class ToolList {
  tools: ListedTool[] = []
  readonly #inOrder = oneAtATime()
  /** Whether a modern server has a stream open for `list_changed` notifications. */
  #isListening = false
  #isOpen = false
  #staleAt = Infinity
  #refreshing?: Promise<void>
  /** The unusable tools that have been logged. The list may be fetched again for every run. */
  readonly #reported = new Set<string>()

  constructor(
    private readonly client: Client,
    private readonly settings: ServerSettings,
    private readonly deps: Pick<McpDeps, 'clock' | 'logger' | 'limits'>,
    private readonly owner: Owner,
  ) {}

  get #isModern(): boolean {
    return this.client.getProtocolEra() === 'modern'
  }

  /** Subscribes to changes and fetches the first list. Call it after the handshake. */
  async open(transport: Transport): Promise<void> {
    passToolsUnchecked(transport)
    this.client.setNotificationHandler('notifications/tools/list_changed', () => this.#list())
    await this.#listen()
    await this.#list()
    this.#isOpen = true
  }

  /** Fetches the list again. Gives undefined if the cached one is still fresh. */
  refresh(): Promise<void> | undefined {
    if (!this.#isModern || this.#isListening || this.deps.clock.now() < this.#staleAt) return
    return (this.#refreshing ??= this.#listen()
      .then(() => this.#list())
      .finally(() => (this.#refreshing = undefined)))
  }

  /** Opens the stream without which a modern server sends no notifications. */
  async #listen(): Promise<void> {
    const { client, owner } = this
    if (!this.#isModern || !client.getServerCapabilities()?.tools?.listChanged) return
    const stream = await owner
      .attempt(LISTEN_MS, '', ({ options }) => client.listen({ toolsListChanged: true }, options))
      .catch(() => undefined)
    this.#isListening = stream?.honoredFilter.toolsListChanged === true
    void stream?.closed.then(() => {
      this.#isListening = false
      this.#staleAt = -Infinity
    })
  }

  /** Fetches are serialised, so that an older list never overwrites a newer one. */
  #list(): Promise<void> {
    const { client, settings, deps, owner } = this
    const report = (tool: string, why: string) => {
      if (this.#reported.has(tool)) return
      this.#reported.add(tool)
      deps.logger.warn({ server: settings.name, tool }, `An MCP tool is left out: ${why}.`)
    }

    return this.#inOrder(async () => {
      const onTimeout = 'It did not list its tools in time.'
      const list = ({ options }: PendingCall) => listTools(client, options)
      const { tools, ttlMs } = await owner.attempt(deps.limits.mcpConnectMs, onTimeout, list)
      this.#staleAt = deps.clock.now() + ttlMs
      const before = this.tools
      this.tools = toCatalog(settings, tools, { ...client.getServerCapabilities() }, report)
      if (this.#isOpen && !sameJson(before, this.tools)) owner.changed()
    })
  }
}

/** The SDK rejects a whole list for one invalid tool, so the tools bypass it under another key. */
function passToolsUnchecked(transport: Transport): void {
  const deliver = transport.onmessage
  transport.onmessage = (message, extra) => {
    if ('result' in message && Array.isArray(message.result.tools))
      Object.assign(message.result, { [UNCHECKED_TOOLS]: message.result.tools, tools: [] })
    deliver?.(message, extra)
  }
}

/** `ttlMs` is how long a modern server says that its list will hold. */
async function listTools(
  client: Client,
  options: RequestOptions,
): Promise<{ tools: unknown[]; ttlMs: number }> {
  const tools: unknown[] = []
  let ttlMs = Infinity
  if (!client.getServerCapabilities()?.tools) return { tools, ttlMs }

  let params = {}
  for (let pages = 0; pages < MOST_PAGES; pages++) {
    const request = { method: 'tools/list', params }
    const page = await client.request(request, specTypeSchemas.Result, options)
    tools.push(...[page[UNCHECKED_TOOLS] ?? []].flat())
    ttlMs = Math.min(ttlMs, Number(page.ttlMs) || 0)
    if (!page.nextCursor) return { tools, ttlMs }
    params = { cursor: page.nextCursor }
  }
  throw new McpError('server_error', `Its list of tools had not ended after ${MOST_PAGES} pages.`)
}
