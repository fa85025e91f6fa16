/** The MCP servers of one process. Nothing here loads the SDK until there is a server to connect to. */
import { join, resolve } from 'node:path'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { serverSlug } from './tools/names.js'
import type { McpServerInfo, McpSnapshot, McpStatus } from './wire.js'
import { didYouMean } from '../../../support/suggest.js'
import { DEFAULT_PORT } from '../../../protocol/api/urls.js'
import type { ToolProvider } from '../../agent/tools/sources.js'
import { addressesOf, clientMetadata } from './auth/client-metadata.js'
import type { Declared } from './config/config-file.js'
import type { McpServerConfig, McpServers } from './config/config.js'
import type { Connection } from './client/connection.js'
import { Link } from './managed-server.js'
import { checkMcpConfig } from './config/options.js'
import { CONFIG_FILE, ownFolder } from './config/folders.js'
import { McpProvider } from './tools/provider.js'
import { byName, readServer, saysDisabled } from './config/settings.js'
import type { Redirect } from './auth/sign-in.js'
import type { Surroundings } from './deps.js'
import { Switches } from './disabled-servers.js'
import { WatchedFile } from './config/watched-file.js'

/** A server once it is no longer `connecting`. `state` is its `status`. */
export interface McpServerResult extends McpServerInfo {
  state: McpStatus
}

/** Connects to MCP servers, and keeps track of them. A server's failure is a status, not a throw. */
export class McpRegistry {
  /** What `mcp.tools()` is resolved through. */
  readonly toolProvider: ToolProvider
  readonly #provider: McpProvider
  readonly #around: Surroundings
  readonly #links = new Map<string, Link>()
  /** Those that are retiring too. */
  readonly #connections = new Set<Connection>()
  readonly #subscribers = new Set<(snapshot: McpSnapshot) => void>()
  readonly #switches = new Switches()
  #starting?: Promise<void>
  #files: WatchedFile[] = []
  #fromCode = new Map<string, Declared>()
  #phase: 'new' | 'open' | 'closed' = 'new'

  /** @internal */
  constructor(around: Omit<Surroundings, 'url'>) {
    checkMcpConfig(around.config)
    this.#around = {
      ...around,
      workingDirectory: resolve(around.workingDirectory),
      url: `http://127.0.0.1:${DEFAULT_PORT}`,
    }
    this.#fromCode = declare(around.config.servers ?? {})
    this.#provider = new McpProvider(() => this.start().then(() => this.#links), this.#around)
    this.toolProvider = this.#provider
  }

  /** Reads the config files and begins to connect. It does not wait for any server. @internal */
  start(where: { url?: string; dataDir?: string } = {}): Promise<void> {
    return (this.#starting ??= this.#start(where))
  }

  async #start({ url, dataDir }: { url?: string; dataDir?: string }): Promise<void> {
    const { config, workingDirectory: root } = this.#around
    const { configFiles } = config
    const paths =
      configFiles === true ? [join(ownFolder(), CONFIG_FILE), CONFIG_FILE] : configFiles || []
    if (url) this.#around.url = url
    if (dataDir) this.#switches.open(join(dataDir, 'mcp-disabled.json'))

    this.#files = paths.map((path) => {
      const file: WatchedFile = new WatchedFile(resolve(root, path), root, () =>
        this.#reload([file]),
      )
      return file
    })
    await Promise.all(this.#files.map((file) => file.open()))
    if (this.#phase === 'new') this.#phase = 'open'
    this.#reload(this.#files)
  }

  /** Ends every call, connection and process. */
  async close(): Promise<void> {
    this.#phase = 'closed'
    this.#starting ??= Promise.resolve()
    this.#subscribers.clear()
    this.#provider.close()
    for (const file of this.#files) file.close()
    for (const link of this.#links.values()) link.disable()
    this.#links.clear()
    await Promise.all([...this.#connections].map((connection) => connection.close()))
  }

  /** Adds a server, or replaces the one of that name. The same config again changes nothing, unless it had failed. */
  async addServer(server: McpServerConfig): Promise<McpServerResult> {
    const added = declare([server])
    this.#fromCode = new Map([...this.#fromCode, ...added])
    const [result] = await this.#apply(added.keys())
    return result as McpServerResult
  }

  /** Replaces all servers that were given in code. Those of config files stay. */
  async applyConfig({ servers }: { servers: McpServers }): Promise<McpServerResult[]> {
    this.#fromCode = declare(servers)
    return this.#apply(this.#fromCode.keys())
  }

  /** Calls in flight finish. A server of a config file is back when that file next changes. */
  async removeServer(name: string): Promise<void> {
    await this.start()
    for (const layer of this.#layers) layer.delete(name)
    this.#reconcile()
  }

  list(): McpServerInfo[] {
    return [...this.#links.values()].map(({ info }) => info)
  }

  get(name: string): McpServerInfo {
    return this.#link(name).info
  }

  snapshot(): McpSnapshot {
    return { servers: this.list(), problems: this.#files.flatMap(({ problem }) => problem ?? []) }
  }

  /** Calls back now and after each change. Gives a function that ends the subscription. */
  subscribe(subscriber: (snapshot: McpSnapshot) => void): () => void {
    this.#subscribers.add(subscriber)
    subscriber(this.snapshot())
    return () => void this.#subscribers.delete(subscriber)
  }

  /** Opens a new connection, with a new process if the server is a command. */
  async reconnect(name: string): Promise<McpServerResult> {
    const link = this.#link(name)
    if (link.status !== 'disabled') await link.connect()
    return resultOf(link)
  }

  /** Drops a server's tokens and begins a new sign-in. */
  async reauthorize(name: string): Promise<McpServerResult> {
    const link = this.#link(name)
    await link.reauthorize()
    return resultOf(link)
  }

  /** Completes a sign-in with the `code`, `state` and `iss` that the redirect carried. */
  async finishAuth(
    name: string,
    code: string,
    state?: string,
    iss?: string,
  ): Promise<McpServerResult> {
    return this.#finish([this.#link(name)], state, { code, iss, mayLackIss: true })
  }

  /** The same for the callback route, which anyone can reach, and which names a server by its slug. @internal */
  async callback(slug: string, answer: Redirect & { state: string }): Promise<McpServerResult> {
    const links = [...this.#links.values()].filter(({ name }) => serverSlug(name) === slug)
    return this.#finish(links, answer.state, answer)
  }

  /** What an authorization server reads to learn who is signing in to the server of this slug. @internal */
  clientMetadata(slug: string): object {
    const { redirectUri, documentUrl } = addressesOf(this.#around, slug)
    return { client_id: documentUrl, ...clientMetadata(redirectUri) }
  }

  /** Closes a server once its calls in flight have ended. Its tokens are kept. */
  async disable(name: string): Promise<McpServerResult> {
    const link = this.#link(name)
    link.disable()
    await this.#switches.set(name, true)
    return resultOf(link)
  }

  async enable(name: string): Promise<McpServerResult> {
    const link = this.#link(name)
    if (link.status === 'disabled') void link.connect()
    await this.#switches.set(name, false)
    return resultOf(link)
  }

  /** The later win. */
  get #layers(): Map<string, Declared>[] {
    return [...this.#files.map(({ servers }) => servers), this.#fromCode]
  }

  #link(name: string): Link {
    const link = this.#links.get(name)
    if (link) return link
    const hint = didYouMean(name, [...this.#links.keys()]) || ' Run "agents mcp".'
    throw new WakelogError('MCP_SERVER_NOT_FOUND', `There is no MCP server ${quote(name)}.${hint}`)
  }

  async #finish(
    links: Link[],
    state: string | undefined,
    answer: Redirect,
  ): Promise<McpServerResult> {
    const link = links.find((each) => each.awaits(state))
    if (!link) {
      const message = 'No such sign-in is under way. Begin a new one with "agents mcp authorize".'
      throw new WakelogError('INVALID_REQUEST', message)
    }
    await link.finishAuth(answer)
    return resultOf(link)
  }

  async #apply(given: Iterable<string>): Promise<McpServerResult[]> {
    const names = [...given]
    if (this.#phase === 'new') await this.start()
    if (this.#phase === 'closed')
      throw new WakelogError('SHUTTING_DOWN', 'The MCP registry is closed.')

    this.#reconcile()
    const links = names.map((name) => this.#link(name))
    for (const link of links) link.revive(true)
    return Promise.all(links.map(resultOf))
  }

  #reload(files: WatchedFile[]): void {
    for (const { problem } of files) if (problem) this.#around.logger.warn({}, problem)
    this.#reconcile()
  }

  /** Brings the links in line with the layers, and leaves alone those that are the same. */
  #reconcile(): void {
    if (this.#phase !== 'open') return
    const wanted = new Map(this.#layers.flatMap((layer) => [...layer]))
    for (const [name, link] of this.#links) {
      if (!wanted.has(name) && this.#links.delete(name)) link.disable()
    }

    for (const [name, declared] of wanted) {
      const link = this.#links.get(name) ?? this.#newLink(name)
      if (!link.declare(declared)) continue
      if (this.#switches.isDisabled(name) ?? declared.disabled) link.disable()
      else void link.connect()
    }
    this.#publish()
  }

  #newLink(name: string): Link {
    const link = new Link(name, this.#around, {
      changed: () => this.#publish(),
      opened: (connection) => {
        this.#connections.add(connection)
        void connection.closed.then(() => this.#connections.delete(connection))
      },
    })
    this.#links.set(name, link)
    return link
  }

  /** Subscribers are called later, so that one that uses the registry finds it in order. */
  #publish(): void {
    if (this.#subscribers.size === 0) return
    const snapshot = this.snapshot()
    for (const subscriber of this.#subscribers) {
      Promise.resolve()
        .then(() => this.#subscribers.has(subscriber) && subscriber(snapshot))
        .catch((err: unknown) => this.#around.logger.warn({ err }, 'An MCP subscriber threw.'))
    }
  }
}

function declare(servers: McpServers): Map<string, Declared> {
  const entries = [...byName(servers, 'The list of MCP servers')]
  return new Map(
    entries.map(([name, entry]) => [
      name,
      { settings: readServer(name, entry), disabled: saysDisabled(entry) },
    ]),
  )
}

async function resultOf(link: Link): Promise<McpServerResult> {
  await link.settled()
  return { ...link.info, state: link.status }
}
