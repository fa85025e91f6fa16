/** Who wrote a message that waits in a browser, so that nobody else sees it or sends it. */
import type { Access } from '../../protocol/api/access.js'
import { hash } from '../../support/hash.js'
import { recordOf, tryParseJson } from '../../support/json.js'

export interface Author {
  /** What the page knows with no server. It is empty if it knows nothing, as with a cookie. */
  claim: string
  /** What the server has said of the caller, if it has been reached. */
  grant?: string
  /** The grant is one person's. Otherwise several callers may have the same. */
  isPersonal?: boolean
}

export type Verdict = Omit<Author, 'claim'>

/** Stays the same when a JWT is renewed. It holds nothing from which a token could be made. */
export function claimOf({ Authorization: bearer }: Record<string, string>): string {
  if (!bearer) return ''
  const { iss, sub } = jwtClaims(bearer)
  return hash(typeof sub === 'string' ? JSON.stringify([iss, sub]) : bearer)
}

function jwtClaims(token: string): Record<string, unknown> {
  const body = token.split('.')[1] ?? ''
  try {
    return recordOf(tryParseJson(atob(body.replaceAll('-', '+').replaceAll('_', '/'))))
  } catch {
    // It is not base64, so the token is no JWT.
    return {}
  }
}

/** On a server that asks for no token, everybody is the operator. */
export const anybody: Verdict = { grant: 'open', isPersonal: true }

export function verdictOf({ workspace, subject, operator, open, scopes, prefix }: Access): Verdict {
  if (open && operator) return anybody
  const grant = hash(JSON.stringify([workspace, subject ?? [operator, scopes, prefix]]))
  return { grant, isPersonal: operator || subject !== undefined }
}

/** `isOwn`: this page's client wrote the message, which is some evidence in itself. */
export function isSameAuthor(written: Author, now: Author, isOwn: boolean): boolean {
  if (written.grant && now.grant) {
    if (written.grant !== now.grant) return false
    if (now.isPersonal || isOwn) return true
  }
  return written.claim === now.claim && (isOwn || now.claim !== '')
}
