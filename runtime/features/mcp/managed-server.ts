/** One server of the registry: its settings, its status, and the connection that it has now. */
import { basename } from 'node:path'
import { WakelogError } from '../../../protocol/errors.js'
import { sameJson } from '../../../support/json.js'
import type { McpServerInfo, McpStatus } from './wire.js'
import type { Declared } from './config/config-file.js'
import type { Connection, Credentials } from './client/connection.js'
import { explain, Fault, toFault } from './errors.js'
import { firstHandshake, handshakes } from './client/handshakes.js'
import { Secrets, secretsIn } from './config/secrets.js'
import type { ServerSettings } from './config/settings.js'
import type { Redirect } from './auth/sign-in.js'
import type { Surroundings } from './deps.js'

/** A connection that is lost after this long is opened again at once. A younger one may be in a loop. */
const STEADY_MS = 10_000
const LONGEST_PAUSE_MS = 60_000

export class Link {
  status: McpStatus = 'connecting'
  /** Why it is `error` or `authenticating`. */
  fault?: Fault
  /** While it is `ready`. */
  connection?: Connection
  /** Attempts to connect that have failed in a row. */
  failures = 0
  /** When its status last changed. */
  since = 0
  readonly secrets = new Secrets()
  #declared?: Declared
  #credentials?: Credentials
  /** The settings that those credentials are for. */
  #authorized?: { settings: ServerSettings }
  #attempt?: { done: Promise<void>; controller: AbortController }
  #announced?: string

  constructor(
    readonly name: string,
    private readonly around: Surroundings,
    private readonly registry: { changed(): void; opened(connection: Connection): void },
  ) {}

  get settings(): ServerSettings | undefined {
    const settings = this.#declared?.settings
    return settings instanceof Fault ? undefined : settings
  }

  get info(): McpServerInfo {
    const { name, status, settings, connection, fault } = this
    const { command, url } = settings ?? {}
    const tools = (connection?.tools ?? []).map(({ name, exposedName, description }) => ({
      name,
      exposedName,
      description,
    }))
    const implied = this.#credentials?.signsIn ? 'authorizationCode' : 'none'
    return {
      name,
      status,
      transport: settings && (connection?.handshake ?? firstHandshake(settings)).transport,
      revision: connection?.revision,
      target: command ? basename(command).split(' ')[0] : url && new URL(url).origin,
      authMode: settings && (settings.auth?.mode ?? implied),
      file: this.#declared?.file,
      authUrl: fault?.about.authUrl,
      error:
        fault && status === 'error'
          ? { kind: fault.kind, message: this.secrets.hide(fault.message) }
          : undefined,
      toolCount: tools.length,
      tools: this.secrets.hide(tools),
    }
  }

  /** Takes new settings, and says whether they differ in more than their functions. */
  declare(declared: Declared): boolean {
    const isSame = sameJson(fingerprint(this.#declared), fingerprint(declared))
    const way = (each?: ServerSettings) => fingerprint([each?.url, each?.auth])
    this.#declared = declared

    const { settings } = this
    if (!settings) return !isSame
    this.secrets.add(...secretsIn(settings), ...(declared.secrets ?? []))
    // Tokens are kept for as long as they are for the same server and the same auth.
    if (this.#authorized && sameJson(way(this.#authorized.settings), way(settings)))
      this.#authorized.settings = settings
    else this.#credentials = this.#authorized = undefined
    return !isSame
  }

  /** Calls in flight finish on the connection that they have. */
  connect(prepare?: (credentials: Credentials) => Promise<void>): Promise<void> {
    const settings = this.#declared?.settings
    if (!settings || settings instanceof Fault) {
      this.#enter('error', settings)
      return Promise.resolve()
    }

    this.#enter('connecting')
    const controller = new AbortController()
    const done = this.#open(settings, controller.signal, prepare).then(
      (connection) => {
        if (controller.signal.aborted) return
        this.#attempt = undefined
        this.failures = 0
        this.#enter('ready', undefined, connection)
      },
      (error: unknown) => {
        if (controller.signal.aborted) return
        this.failures++
        this.fail(toFault(error))
      },
    )
    this.#attempt = { done, controller }
    return this.settled()
  }

  /** Resolves once it is no longer `connecting`. */
  async settled(): Promise<void> {
    while (this.#attempt) await this.#attempt.done
  }

  /** Tries again after an error, with a pause that doubles unless the need is `urgent`. */
  revive(urgent = false): void {
    const pauseMs =
      this.failures === 0 || urgent ? 0 : Math.min(500 * 2 ** this.failures, LONGEST_PAUSE_MS)
    const isDue = this.around.clock.now() >= this.since + pauseMs
    if (this.status === 'error' && this.settings && isDue) void this.connect()
  }

  fail(fault: Fault): void {
    const { authUrl } = fault.about
    this.#enter(authUrl ? 'authenticating' : 'error', fault)
    if (authUrl && authUrl !== this.#announced) void this.#announce((this.#announced = authUrl))
  }

  disable(): void {
    this.#enter('disabled')
  }

  reauthorize(): Promise<void> {
    if (this.info.authMode !== 'authorizationCode' || this.status === 'disabled') {
      const why =
        this.status === 'disabled'
          ? 'is disabled. Enable it first'
          : 'has no sign-in: its auth mode is not "authorizationCode"'
      throw new WakelogError('INVALID_REQUEST', `The MCP server "${this.name}" ${why}.`)
    }
    return this.connect(({ signIn }) => signIn.forget())
  }

  /** Whether a person is awaited back, and with this state if one is given. */
  awaits(state?: string): boolean {
    const fits = state === undefined || this.#credentials?.signIn.expects(state) === true
    return this.status === 'authenticating' && fits
  }

  finishAuth(answer: Redirect): Promise<void> {
    return this.connect(async ({ signIn }) => {
      try {
        await signIn.finish(answer)
      } catch (error) {
        throw new Fault('auth_unavailable', `The sign-in failed: ${explain(error)}`)
      }
    })
  }

  async #open(
    settings: ServerSettings,
    signal: AbortSignal,
    prepare?: (credentials: Credentials) => Promise<void>,
  ): Promise<Connection> {
    const { Connection, Credentials } = await import('./client/connection.js')
    signal.throwIfAborted()
    const authorized = (this.#authorized ??= { settings })
    const credentials = (this.#credentials ??= new Credentials(
      () => authorized.settings,
      this.secrets,
      this.around,
    ))
    await prepare?.(credentials)

    const ways = handshakes(settings)
    let reported: Fault | undefined
    for (let way = ways.next(); !way.done;) {
      signal.throwIfAborted()
      const connection: Connection = new Connection(settings, way.value, credentials, this.around, {
        toolsChanged: () => this.registry.changed(),
        lost: (fault) => this.#lost(connection, fault),
      })
      this.registry.opened(connection)
      signal.addEventListener('abort', () => connection.retire())
      try {
        await connection.open()
        await credentials.complete()
        return connection
      } catch (error) {
        void connection.close()
        const fault = toFault(error)
        if (connection.isIntroduced) throw fault
        // That a server does not speak SSE either says nothing of what is wrong.
        if (!reported || way.value.transport !== 'sse' || fault.kind === 'auth_unavailable')
          reported = fault
        way = ways.next(fault)
      }
    }
    throw reported ?? new Fault('invalid_config', 'It has no transport.')
  }

  #lost(connection: Connection, fault: Fault): void {
    if (connection !== this.connection) return
    if (this.around.clock.now() - this.since >= STEADY_MS) void this.connect()
    else this.fail(fault)
  }

  #enter(status: McpStatus, fault?: Fault, connection?: Connection): void {
    const isNews = fault?.message !== this.fault?.message || this.failures < 2
    this.#attempt?.controller.abort()
    this.#attempt = undefined
    this.connection?.retire()
    Object.assign(this, { status, fault, connection, since: this.around.clock.now() })

    if (fault && isNews) {
      const message = `The MCP server "${this.name}" cannot be used. ${fault.message}`
      this.around.logger.warn({ server: this.name, kind: fault.kind }, this.secrets.hide(message))
    }
    this.registry.changed()
  }

  async #announce(url: string): Promise<void> {
    try {
      await this.around.config.openAuthorizeUrl?.(url, this.name)
    } catch (err) {
      this.around.logger.warn({ err, server: this.name }, 'The hook openAuthorizeUrl threw.')
    }
  }
}

/** A value as JSON, in which a function counts only by being there. */
function fingerprint(value: unknown = null): unknown {
  const plain = (_: string, each: unknown) =>
    typeof each === 'function' ? true : each instanceof Fault ? each.message : each
  return JSON.parse(JSON.stringify(value, plain))
}
