/** TLS as libpq reads it from a URL and the environment. The driver gives the same words other meanings. */
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createSecureContext, type ConnectionOptions } from 'node:tls'
import { decodeText } from '../../../protocol/decode.js'
import { codeOf, messageOf, quote, WakelogError } from '../../../protocol/errors.js'

export type Transport = 'tls' | 'plain'

/** What each `sslmode` tries, in order. `no-verify` is the driver's own. */
const TRANSPORTS = {
  disable: ['plain'],
  allow: ['plain', 'tls'],
  prefer: ['tls', 'plain'],
  require: ['tls'],
  'verify-ca': ['tls'],
  'verify-full': ['tls'],
  'no-verify': ['tls'],
} satisfies Record<string, [Transport, Transport?]>

type Mode = keyof typeof TRANSPORTS

/** The parameters that name a file, and what libpq looks for in its own folder without them. */
const FILES = {
  sslrootcert: 'root.crt',
  sslcrl: 'root.crl',
  sslcert: 'postgresql.crt',
  sslkey: 'postgresql.key',
}

/** The driver must not see these, since what it finds in a URL replaces its other options. */
export const TLS_PARAMETERS = [
  ...Object.keys(FILES),
  ...['ssl', 'sslmode', 'sslpassword', 'sslnegotiation', 'uselibpqcompat'],
]

export class TlsSettings {
  readonly transports: [first: Transport, second?: Transport]
  readonly negotiation: string | undefined
  readonly #mode: Mode

  constructor(private readonly query: URLSearchParams) {
    this.negotiation = this.#setting('sslnegotiation')
    this.#mode = this.#chooseMode()
    this.transports = TRANSPORTS[this.#mode]
    if (this.#setting('sslrootcert') === 'system' && this.#mode !== 'verify-full')
      throw invalid(`sslrootcert=system needs sslmode=verify-full, and not ${this.#mode}.`)
    if (this.negotiation === 'direct' && this.transports.includes('plain'))
      throw invalid(`sslnegotiation=direct needs sslmode=require or more, and not ${this.#mode}.`)
  }

  /** False where the mode is `prefer` only because nothing else was said. */
  get isAskedFor(): boolean {
    return this.#mode !== 'prefer' || this.#setting('sslmode') !== undefined
  }

  /** Reads the files as they are now. */
  readOptions(): ConnectionOptions {
    const mode = this.#mode
    const isSystem = this.#setting('sslrootcert') === 'system'
    const ca = isSystem || mode === 'no-verify' ? undefined : this.#read('sslrootcert')
    const cert = this.#read('sslcert')
    const files = {
      ca,
      crl: ca && this.#read('sslcrl'),
      cert,
      key: cert && this.#read('sslkey'),
      passphrase: this.query.get('sslpassword') ?? undefined,
    }
    if (cert && !files.key) throw invalid('The client certificate needs its key. Give sslkey.')

    let secureContext
    try {
      secureContext = createSecureContext(files)
    } catch (error) {
      throw invalid(
        `The files for TLS to Postgres cannot be used: ${messageOf(error)}. Check sslcert, sslkey and sslpassword.`,
      )
    }
    // Anyone can get a certificate from a public authority, so verifying one includes its host name.
    if (!ca) return { secureContext, rejectUnauthorized: mode.startsWith('verify') }
    const anyName = { checkServerIdentity: () => undefined }
    return { secureContext, rejectUnauthorized: true, ...(mode !== 'verify-full' && anyName) }
  }

  #chooseMode(): Mode {
    const { query } = this
    const ssl = query.get('ssl') ?? ''
    // These have always meant full verification to the driver, and must not come to mean less.
    const asksForTls = ssl || ['sslrootcert', 'sslcert', 'sslkey'].some((name) => query.get(name))
    const implied = /^(0|false)$/.test(ssl)
      ? 'disable'
      : ssl === 'no-verify'
        ? ssl
        : asksForTls && 'verify-full'
    const inUrl = this.#inUrl('sslmode') ?? (implied || undefined)
    const needsTls = this.#setting('sslrootcert') === 'system' || this.negotiation === 'direct'
    const mode = inUrl ?? this.#setting('sslmode') ?? (needsTls ? 'verify-full' : 'prefer')
    // For libpq, channel binding keeps an impostor out. The driver has no way to insist on it.
    const wantsBinding = this.#inUrl('channel_binding') === 'require'
    if (wantsBinding && this.#setting('sslmode') && /^(allow|prefer|require)$/.test(mode))
      return 'verify-ca'
    if (Object.hasOwn(TRANSPORTS, mode)) return mode as Mode
    throw invalid(
      `${inUrl ? 'sslmode' : 'PGSSLMODE'} is ${quote(mode)}. Give disable, allow, prefer, require, verify-ca or verify-full.`,
    )
  }

  /** As in libpq, the last of several counts. */
  #inUrl(name: string): string | undefined {
    return this.query.getAll(name).at(-1) || undefined
  }

  #setting(name: string): string | undefined {
    return this.#inUrl(name) ?? (process.env[`PG${name.toUpperCase()}`]?.trim() || undefined)
  }

  /** A file must exist if the URL names it, or if a variable does and the mode is `verify-*`. */
  #read(name: keyof typeof FILES): string | undefined {
    const given = this.#setting(name)
    const { APPDATA, HOME } = process.env
    const [home, folder] =
      process.platform === 'win32' ? [APPDATA, 'postgresql'] : [HOME, '.postgresql']
    const path = given ?? (home && join(home, folder, FILES[name]))
    const isNeeded = this.#inUrl(name) ?? (given && this.#mode.startsWith('verify'))
    if (!path || (!isNeeded && !existsSync(path))) return undefined

    // The value may be a key that was pasted in place of its path.
    if (path.includes('-----BEGIN'))
      throw invalid(`${name} takes the path of a file, not its text.`)
    const what = `The file ${path} (${name})`
    let bytes
    try {
      bytes = readFileSync(path)
    } catch (error) {
      throw invalid(`${what} cannot be read: ${codeOf(error)}.`)
    }
    // DER begins with this byte.
    const text = bytes[0] === 0x30 ? '' : decodeText(bytes, what)
    if (text.includes('-----BEGIN '))
      return text.replace(/^[ \t]+|[ \t]+$/gm, '').replace(/[\r\n]+/g, '\n')
    throw invalid(`${what} is not in the PEM format, which has a line "-----BEGIN ...".`)
  }
}

const invalid = (message: string) => new WakelogError('INVALID_CONFIG', message)
