/** The config key `webhooks`: what `/v1/webhooks/{name}` accepts, and where it goes. */
import { parseWorkspace } from '../../../protocol/api/access.js'
import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { unknownKey } from '../../../support/suggest.js'
import { parseEntityUrl, TYPE_NAME } from '../../../protocol/api/urls.js'
import { checkWebhookSecret } from './secrets.js'

/** A delivery as it came, which nobody has vouched for yet. */
export interface RawDelivery {
  body: Uint8Array
  headers: Headers
}

/** A delivery whose signature is right. */
export interface Delivery extends RawDelivery {
  /** JSON parsed, a form as an object, and anything else as text. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  payload: any
}

/** The entity that gets a delivery, with the message's type and a payload in place of the body. */
export type WebhookTarget = string | { url: string; type?: string; payload?: unknown }

const SCHEMES: SchemeName[] = ['standard', 'github', 'slack', 'stripe']

/** The senders whose signatures are known. */
export type SchemeName = 'standard' | 'github' | 'slack' | 'stripe'

/** What `route` gives. A `reply` is for a sender's challenge: it is answered, and not stored. */
type Routing = WebhookTarget | { reply: string | object } | undefined

/** One sender of webhooks. */
export interface IncomingWebhook {
  /** The default is `standard`. A function must give `true`; anything else, or a throw, refuses. */
  verify?: SchemeName | ((delivery: RawDelivery) => boolean | Promise<boolean>)
  /** With a list, any one will do, which is how to change a secret. */
  secret?: string | readonly string[]
  /** The entity is created if it is missing. A function that gives nothing drops the delivery. */
  route: string | ((delivery: Delivery) => Routing | Promise<Routing>)
  /** The idempotency key. The default is the sender's own id, or else a hash of the body. */
  id?: (delivery: Delivery) => string | number | null | undefined
  /** The default is `default`. */
  workspace?: string
}

export function checkIncomingWebhooks(all: Record<string, IncomingWebhook> = {}): void {
  for (const [name, webhook] of Object.entries(all)) {
    try {
      if (!TYPE_NAME.test(name)) throw new Error('Name it with letters, digits, "-", "_" and ".".')
      check(webhook)
    } catch (error) {
      throw new WakelogError('INVALID_CONFIG', `webhooks.${name} is refused. ${messageOf(error)}`)
    }
  }
}

function check(webhook: IncomingWebhook): void {
  if (typeof webhook !== 'object' || webhook === null) throw new Error('Give { secret, route }.')
  const unknown = unknownKey(webhook, ['verify', 'secret', 'route', 'id', 'workspace'])
  if (unknown) throw new Error(`It has an ${unknown}`)

  const { verify = 'standard', secret = [], route, id, workspace } = webhook
  if (typeof route !== 'function') parseEntityUrl(route)
  if (id !== undefined && typeof id !== 'function') throw new Error('"id" must be a function.')
  if (workspace !== undefined) parseWorkspace(workspace)
  if (typeof verify === 'function') return
  if (!SCHEMES.includes(verify))
    throw new Error(`"verify" must be ${SCHEMES.map(quote).join(', ')} or a function.`)

  const secrets = [secret].flat()
  if (
    secrets.length === 0 ||
    secrets.some((each) => typeof each !== 'string' || each.trim() === '')
  )
    throw new Error('It needs a "secret". If that comes from a variable, check that it is set.')
  if (verify === 'standard') for (const each of secrets) checkWebhookSecret('Its secret', each)
  const isApiKey = (each: string) => /^(xox[a-z]-|xapp-|[spr]k_(live|test)_)/.test(each)
  if ((verify === 'slack' || verify === 'stripe') && secrets.some(isApiKey))
    throw new Error('Its secret is a key for the API. Give the signing secret in its place.')
}
