/** From a service's `auth` to the headers of one request. */
import { checkChoice, checkOptions, badOption } from '../../options.js'
import { refusal } from '../calls.js'

/** Each credential is given as it is, or by a `Ref`: the name of a secret or a variable. */
export type ApiAuth =
  | { type: 'none' }
  | { type: 'bearer'; token?: string; tokenRef?: string }
  | { type: 'header'; name: string; value?: string; valueRef?: string }
  | { type: 'basic'; user?: string; userRef?: string; pass?: string; passRef?: string }
  /** `resolveAuth` gives the headers. */
  | { type: 'custom'; id?: string }

/** The request that `resolveAuth` is to give headers for. */
export interface AuthRequest {
  serviceName: string
  method: string
  /** Below the base URL, with no query. */
  path: string
  url: string
  body?: string
}

/** Where credentials come from. */
export interface AuthSources {
  /** What a `Ref` names. The default is the environment of the process. */
  env?: Readonly<Record<string, string | undefined>>
  /** Gives the headers of each request to a service whose auth is `custom`. */
  resolveAuth?: (
    auth: { type: 'custom'; id?: string },
    request: AuthRequest,
  ) => Record<string, string> | Promise<Record<string, string>>
}

export interface Credentials {
  headers: Record<string, string>
  /** The values to redact from the response. */
  secrets: string[]
}

const fieldsOf = {
  none: [],
  bearer: ['token', 'tokenRef'],
  header: ['name', 'value', 'valueRef'],
  basic: ['user', 'userRef', 'pass', 'passRef'],
  custom: ['id'],
}

export function checkAuth(what: string, auth: ApiAuth): void {
  checkChoice(`${what} has the unknown type`, auth.type, Object.keys(fieldsOf))
  const fields = Object.fromEntries(['type', ...fieldsOf[auth.type]].map((each) => [each, 'text']))
  // Some services take a key as the user, with an empty password.
  const given: Record<string, unknown> = { ...auth }
  if (given.pass === '') delete given.pass
  checkOptions(what, given, fields as Record<string, 'text'>)
  if (auth.type === 'header' && !auth.name) throw badOption(`${what} needs the name of the header.`)
}

export async function credentialsFor(
  auth: ApiAuth = { type: 'none' },
  request: AuthRequest,
  { env = process.env, resolveAuth }: AuthSources,
): Promise<Credentials> {
  function find(field: string, given: string | undefined, ref: string | undefined): string {
    const value = (given ?? (ref !== undefined && Object.hasOwn(env, ref) ? env[ref] : ''))?.trim()
    if (value) return value
    const cause = ref === undefined ? `its auth has no ${field}` : `${ref} is not set`
    throw refusal(`The service "${request.serviceName}" has no credentials: ${cause}.`)
  }

  switch (auth.type) {
    case 'none':
      return { headers: {}, secrets: [] }
    case 'bearer':
      return fromHeaders({ authorization: `Bearer ${find('token', auth.token, auth.tokenRef)}` })
    case 'header':
      return fromHeaders({ [auth.name]: find('value', auth.value, auth.valueRef) })
    case 'basic': {
      const user = find('user', auth.user, auth.userRef)
      const pass =
        auth.passRef === undefined ? (auth.pass ?? '') : find('pass', auth.pass, auth.passRef)
      return fromHeaders({
        authorization: `Basic ${Buffer.from(`${user}:${pass}`).toString('base64')}`,
      })
    }
    case 'custom':
      try {
        return fromHeaders((await resolveAuth?.(auth, request)) ?? {})
      } catch (cause) {
        // The cause's message is not shown, since it may hold a secret that we cannot redact.
        const message = `The credentials of the service "${request.serviceName}" could not be got.`
        throw Object.assign(refusal(message), { cause })
      }
  }
}

function fromHeaders(given: Record<string, string>): Credentials {
  return { headers: lowerCased(given), secrets: Object.values(given).flatMap(secretsIn) }
}

export function lowerCased(headers: Record<string, string> = {}, keep = (_name: string) => true) {
  const all = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const)
  return Object.fromEntries(all.filter(([name]) => keep(name)))
}

/** A service may echo the credential without its scheme, or decoded. */
function secretsIn(value: string): string[] {
  const [, scheme = '', credential = value] = /^([a-z-]+) +(\S+)$/i.exec(value) ?? []
  if (scheme.toLowerCase() !== 'basic') return [credential]

  const [user = '', ...rest] = Buffer.from(credential, 'base64').toString().split(':')
  const pass = rest.join(':')
  // A short user beside a password is a name, such as "admin". A long one may be the key.
  return [credential, pass, ...(pass.length < 4 || user.length >= 16 ? [user] : [])]
}
