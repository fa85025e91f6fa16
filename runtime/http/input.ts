/** Reading requests. Everything is checked here, and trusted inside. */
import type { Context } from 'hono'
import type { Access } from '../../protocol/api/access.js'
import type { Identity } from '../../protocol/api/identity.js'
import { decodeText, parseJson } from '../../protocol/decode.js'
import { messageOf, quote, WakelogError } from '../../protocol/errors.js'
import { isObject } from '../../support/json.js'
import { longestBody, overLimit, type Limits } from '../../protocol/limits.js'
import { isStandard, validate, type Schema } from '../../protocol/schema.js'
import { unknownKey } from '../../support/suggest.js'
import { entityName } from '../../protocol/api/urls.js'
import { handOver } from '../../protocol/values.js'
import type { EndUser } from '../engine/read/public/end-user.js'
import type { Target } from '../store/records/streams.js'
import { LARGE_BODY_BYTES } from './large-bodies.js'
import type { Outbox } from './outbox.js'

/** What a route is given: mostly what the guard in front of it has found out. */
export interface RouteEnv {
  Variables: {
    access: Access
    workspace: string
    prefix: string | undefined
    caller: Identity
    /** Set if the scope `chat` alone has let the caller in. All that it is sent must pass through this. */
    endUser: EndUser | undefined
    /** How long the caller's credential is still good for. A live read waits no longer. */
    expiresInMs: () => number
    /** Throws if the caller has since lost its access. A live read calls it before it sends. */
    confirm: (options?: { now: boolean }) => Promise<void>
    /** Only for a GET. */
    outbox: Outbox
  }
}

export type RouteContext = Context<RouteEnv>

export function entityAddress(c: RouteContext): Target {
  const { url: path } = entityName(param(c, 'type'), param(c, 'id'))
  return { workspace: c.get('workspace'), path, caller: c.get('caller') }
}

export function param(c: RouteContext, name: string): string {
  checkEscapes(c)
  return c.req.param(name) ?? ''
}

/** Hono leaves a broken escape as it is, which would give one entity two names. */
export function checkEscapes(c: RouteContext): void {
  const { url } = c.req
  if (!url.includes('%')) return
  const { pathname } = new URL(url)
  try {
    decodeURIComponent(pathname)
  } catch {
    const message = `The path ${quote(pathname)} has a broken escape. Write "%" as "%25".`
    throw new WakelogError('INVALID_URL', message)
  }
}

/** The keys that a JSON Schema allows. A key that it does not name is taken for a typing error. */
export function allowedKeys(schema: Schema): string[] | undefined {
  if (isStandard(schema) || 'additionalProperties' in schema) return undefined
  return 'properties' in schema ? Object.keys(schema.properties as object) : undefined
}

/** The JSON body. An empty one counts as `{}`. */
export function jsonBody(bytes: Uint8Array, schema: Schema): Promise<unknown> {
  const text = decodeText(bytes, 'The body')
  const body = text.trim() === '' ? {} : parseJson(text, 'The body')
  if (allowedKeys(schema) && !isObject(body))
    throw invalid(`The body is ${quote(body)}. Send a JSON object.`)
  if (bytes.length >= LARGE_BODY_BYTES && isObject(body)) handOver(Object.values(body))
  return checkInput(schema, body, 'The body')
}

/** Gives the value as the schema reads it. Whatever does not fit is `INVALID_REQUEST`. */
export async function checkInput(schema: Schema, value: unknown, what: string): Promise<unknown> {
  const keys = allowedKeys(schema)
  const unknown = keys && isObject(value) && unknownKey(value, keys)
  if (unknown) throw invalid(`${what} has an ${unknown}`)
  try {
    return await validate(schema, value, what)
  } catch (error) {
    throw invalid(messageOf(error))
  }
}

export async function bodyBytes(c: RouteContext, limits: Limits): Promise<Uint8Array> {
  const length = declaredLength(c)
  if (length !== undefined && length <= longestBody(limits))
    return new Uint8Array(await c.req.arrayBuffer())

  const pieces: Uint8Array[] = []
  for await (const piece of bodyPieces(c, limits, 'messageBytes')) pieces.push(piece)
  return Buffer.concat(pieces)
}

/** The body as it arrives. It throws as soon as that is known to be over the limit. */
export async function* bodyPieces(
  c: RouteContext,
  limits: Limits,
  limit: 'messageBytes' | 'fileBytes',
): AsyncGenerator<Uint8Array> {
  const most = limit === 'fileBytes' ? limits.fileBytes : longestBody(limits)
  const tooLarge = () => overLimit('The body is too large', limit, limits)
  if ((declaredLength(c) ?? 0) > most) throw tooLarge()

  let size = 0
  for await (const piece of c.req.raw.body?.values({ preventCancel: true }) ?? []) {
    size += piece.length
    if (size > most) throw tooLarge()
    yield piece
  }
}

function declaredLength(c: RouteContext): number | undefined {
  const declared = c.req.header('content-length')
  if (declared === undefined || c.req.header('transfer-encoding') !== undefined) return undefined
  return Number(declared)
}

export function numberQuery(c: RouteContext, name: string, least = 0): number | undefined {
  const text = c.req.query(name)
  if (text === undefined || text === '') return undefined
  if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text)
  throw invalid(`"${name}" is ${quote(text)}. Give a whole number, ${least} or more.`)
}

export function choiceQuery<const Choice extends string>(
  c: RouteContext,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = c.req.query(name)
  if (text === undefined) return undefined
  const choice = choices.find((each) => each === text)
  // An empty filter is no filter, but an empty switch such as `?purge` is a mistake.
  if (choice || (text === '' && !choices.includes('true' as Choice))) return choice
  throw invalid(`"${name}" is ${quote(text)}. Use one of: ${choices.join(', ')}.`)
}

export function invalid(message: string): WakelogError {
  return new WakelogError('INVALID_REQUEST', message)
}
