/** Opens connections with TLS or without, as `sslmode` says, and explains what fails about TLS. */
import type { ConnectionOptions } from 'node:tls'
import pg from 'pg'
import { codeOf, messageOf } from '../../../protocol/errors.js'
import { TLS_PARAMETERS, TlsSettings, type Transport } from './tls-settings.js'

/** A pg client connects only once, so a TLS fallback is remembered this long for the next. */
const FALLBACK_MS = 60_000

const NO_TLS = 'The server does not support SSL connections'

/** The server refused a connection with, or without, TLS. No statement has been sent on it. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly transport: Transport,
    /** What to do, if TLS is the cause. */
    readonly remedy?: string,
  ) {
    super(message)
  }
}

export class Connector {
  /** The driver's client, for a pool or for use alone. */
  readonly Client: new (config?: pg.ClientConfig) => pg.Client
  readonly #settings: TlsSettings
  readonly #transports: TlsSettings['transports']
  #options?: ConnectionOptions
  #fallbackUntil = 0

  constructor(url: URL) {
    const connectionString = withoutTlsParameters(url)
    this.#settings = new TlsSettings(url.searchParams)
    const { host } = new pg.Client({ connectionString, ssl: true })
    // Postgres has no TLS on a Unix socket, and libpq ignores the mode there.
    const isSocket = host.startsWith('/')
    this.#transports = isSocket ? ['plain'] : this.#settings.transports
    try {
      if (this.#transports.includes('tls')) this.#options = this.#settings.readOptions()
    } catch (error) {
      // Another program's files must not stop a URL that never asked for TLS. psql does without too.
      if (this.#settings.isAskedFor) throw error
    }

    const sslnegotiation = isSocket ? 'postgres' : this.#settings.negotiation
    this.Client = clientClass(
      () => ({ connectionString, sslnegotiation, ssl: this.#nextSsl() }) as pg.ClientConfig,
      (error, transport) => this.#onFailure(error, transport),
    )
  }

  /** Runs what may open a connection, and once more if `sslmode` has another way to try. */
  async withFallback<Value>(work: () => Promise<Value>): Promise<Value> {
    try {
      return await work()
    } catch (first) {
      if (!(first instanceof Refusal) || this.#transports.length === 1) throw first
      return work().catch((second: unknown) => {
        throw second instanceof Refusal ? both(first, second) : second
      })
    }
  }

  #nextSsl(): ConnectionOptions | false {
    const [first, second = first] = this.#transports
    if ((performance.now() < this.#fallbackUntil ? second : first) === 'plain') return false
    try {
      this.#options = this.#settings.readOptions()
    } catch {
      // The files were good at the start. One that is being renewed must not end the process.
    }
    return this.#options ?? false
  }

  #onFailure(error: Error, transport: Transport): Error {
    const refusal = toRefusal(error, transport)
    if (!refusal) return error
    this.#fallbackUntil = transport === this.#transports[0] ? performance.now() + FALLBACK_MS : 0
    return refusal
  }
}

/** Other parameters are not re-encoded: if the URL has a bare "%", the driver would not decode them. */
function withoutTlsParameters(url: URL): string {
  const isKept = (pair: string) => {
    const parameter = new URLSearchParams(pair)
    return !TLS_PARAMETERS.some((name) => parameter.has(name))
  }
  const bare = new URL(url)
  bare.search = url.search.slice(1).split('&').filter(isKept).join('&')
  return bare.href
}

function clientClass(
  configure: () => pg.ClientConfig,
  onFailure: (error: Error, transport: Transport) => Error,
): Connector['Client'] {
  return class extends pg.Client {
    constructor(config?: pg.ClientConfig) {
      super({ ...config, ...configure() })
    }

    override connect(): Promise<pg.Client>
    override connect(callback: (error: Error) => void): void
    override connect(callback?: (error: Error) => void): Promise<pg.Client> | void {
      if (!callback)
        return new Promise((resolve, reject) =>
          this.connect((error) => (error ? reject(error) : resolve(this))),
        )
      // The pool begins to listen for errors in its callback, so that must not be put off.
      super.connect((error: Error) => {
        if (!error) return callback(error)
        // The driver would leave the socket open until the server gives up on it.
        this.connection.stream.destroy()
        callback(onFailure(error, this.ssl ? 'tls' : 'plain'))
      })
    }
  }
}

/** Gives nothing for a failure that does not depend on TLS, such as a server that is starting. */
function toRefusal(error: Error, transport: Transport): Refusal | undefined {
  const [code = '', said] = [codeOf(error), messageOf(error).trim()]
  const refusal = (message: string, remedy?: string) => new Refusal(message, transport, remedy)
  if (said === NO_TLS)
    return refusal(NO_TLS, 'Turn "ssl" on in the server, or use sslmode=prefer to do without.')
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return refusal(
      `Its TLS certificate is for another host (${said})`,
      'Connect by a name that is in it, or use sslmode=verify-ca.',
    )
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID|REVOKED)$/.test(code))
    return refusal(
      `Its TLS certificate is not valid now (${said})`,
      'Renew it, or check the clock.',
    )
  if (/^(?!ERR_).*(CERT|SIGNATURE|CRL|INVALID_CA|INVALID_PURPOSE)/.test(code))
    return refusal(
      `Its TLS certificate is not trusted (${said})`,
      "Give sslrootcert the file with the certificate of the server's authority.",
    )
  if (/^ERR_(SSL|TLS)_|^EPROTO$/.test(code) || /before secure TLS|establishing an SSL/.test(said))
    return refusal(
      `The TLS handshake failed (${code || said})`,
      "Check sslcert, and the server's log.",
    )

  // Class 28 is a refused sign-in, whose rules may differ with TLS. PgBouncer uses 08P01.
  if (!/^(28|08P01)/.test(code)) return undefined
  if (/client certificate/.test(said)) return refusal(said, 'Give sslcert and sslkey.')
  const wantsTls = transport === 'plain' && /no encryption|SSL|insecure/.test(said)
  return refusal(said, wantsTls ? 'If the server wants TLS, use sslmode=require.' : undefined)
}

/** Joins the two refusals. It leaves out "no TLS", since this `sslmode` allows a plain connection. */
function both(first: Refusal, second: Refusal): Refusal {
  const [tls, plain] = first.transport === 'tls' ? [first, second] : [second, first]
  if (tls.message === NO_TLS || tls.message === plain.message)
    return new Refusal(plain.message, 'plain')
  return new Refusal(`${tls.message}. Without TLS: ${plain.message}`, 'tls', tls.remedy)
}
