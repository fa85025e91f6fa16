/** Who may do what, and where. */
import type { Duration } from '../../support/durations.js'
import { quote, WakelogError } from '../errors.js'
import { TYPE_NAME } from './urls.js'

export const scopes = ['read', 'send', 'approve', 'admin', 'worker'] as const

/** A kind of thing that a caller may do. `admin` includes `read`, `send` and `approve`. */
export type Scope = (typeof scopes)[number]

/** How the operator names the workspace of a request. `?workspace=` does the same. */
export const WORKSPACE_HEADER = 'Wakelog-Workspace'

/** What a caller is allowed. */
export interface Grant {
  workspace: string
  scopes: readonly Scope[]
  /** Only the entities whose URL begins with this. */
  prefix?: string
}

/** Says who has made a request, or gives nothing to refuse it. The request comes without its body. */
export type Auth = (request: Request) => AuthResult | Promise<AuthResult>

type AuthResult = Grant | { operator: true } | null | undefined | false

/** A caller's permissions, as `GET /v1/access` gives it. */
export interface Access extends Grant {
  /** It may do anything, in any workspace. */
  operator: boolean
  /** The server asks for no token. */
  open: boolean
  expiresAt?: string
}

/** What a new token is to allow. */
export interface TokenOptions extends Omit<Grant, 'workspace'> {
  /** The default is the workspace of the client. */
  workspace?: string
  /** The default is never. */
  expiresIn?: Duration
  /** What it is for, to show in lists. */
  name?: string
}

/** A token, without its secret. */
export interface TokenInfo extends Grant {
  id: string
  name?: string
  createdAt: string
  expiresAt?: string
}

export function parseWorkspace(name: unknown): string {
  if (typeof name === 'string' && TYPE_NAME.test(name)) return name
  throw invalid(
    `${quote(name)} is not the name of a workspace. Use up to 64 letters, digits, "-", "_" and ".", beginning with a letter or digit.`,
  )
}

export function parseGrant(given: Partial<Record<keyof Grant, unknown>>): Grant {
  const workspace = parseWorkspace(given.workspace)
  const names: unknown[] = Array.isArray(given.scopes) ? given.scopes : []
  const held = scopes.filter((scope) => names.includes(scope))
  if (held.length === 0 || held.length < new Set(names).size)
    throw invalid(`The scopes are ${quote(given.scopes)}. Give some of: ${scopes.join(', ')}.`)

  const { prefix } = given
  if (prefix === undefined) return { workspace, scopes: held }
  if (typeof prefix !== 'string' || !/^\/[^\p{Cc}\p{Cs}]+$/u.test(prefix))
    throw invalid(
      `The prefix is ${quote(prefix)}. Give the beginning of a URL, such as /chat/ann-.`,
    )
  if (prefix.endsWith('*'))
    throw invalid(`The prefix ${quote(prefix)} is no pattern. Leave "*" out.`)
  if (held.includes('worker'))
    throw invalid('A worker runs every entity of its types, so its token can have no prefix.')
  return { workspace, scopes: held, prefix }
}

export function hasScope({ scopes: held }: Grant, scope: Scope): boolean {
  return held.includes(scope) || (scope !== 'worker' && held.includes('admin'))
}

/** Whether the name of an entity, of shared state or of a stream is within a prefix. */
export function isWithin(prefix: string | undefined, name: string): boolean {
  return prefix === undefined || (name.startsWith('/') ? name : `/${name}`).startsWith(prefix)
}

function invalid(message: string): WakelogError {
  return new WakelogError('INVALID_VALUE', message)
}
