/** `webhook`: one delivery. Each wake is one attempt, so a replay never queues behind a pause. */
import { randomUUID } from 'node:crypto'
import {
  parseDuration,
  type Duration,
  type EntityDefinition,
  type EntityHandle,
  type HandlerContext,
  type Json,
} from '../../../authoring.js'
import { webhookSecrets } from '../secrets.js'
import { toolOptionsFor, type AssistantOptions } from '../../../../entities/assistant.js'
import { parameters, text } from '../../../../entities/tools/calls.js'
import { guardedLookup } from '../../../../entities/tools/web/guarded-lookup.js'
import { parseUrl } from '../../../../entities/tools/web/request.js'
import { allowedAddresses, attempt } from './attempt.js'
import { checkedSchema } from '../../../../entities/args.js'

/** How webhooks are delivered. */
export interface WebhookOptions extends AssistantOptions {
  /** The server listens on loopback alone, so the default workspace may deliver to loopback. */
  isOnLoopback?: boolean
  /** For one attempt. The default is 30 seconds. */
  timeout?: Duration
}

/** A webhook to send. */
export interface OutgoingWebhook {
  url: string
  /** The header `webhook-event`. */
  event: string
  /** Sent as JSON. */
  body: unknown
  /** `whsec_` and a key in base64. With none, it is not signed. */
  secret?: string
  headers?: Record<string, string>
}

/** The pause after each failed attempt. After the last there is none. */
const PAUSES = ['10s', '60s', '5m', '30m'] as const

const RETRY = 'retry'

const argsShape = parameters(
  {
    url: text('Where it goes.'),
    event: { ...text('The header webhook-event.'), pattern: '^[!-~]{1,200}$' },
    body: { description: 'Any JSON.' },
  },
  'url',
  'event',
  'body',
)

/** Sends a webhook with the entity's next commit. The delivery is a child of the type `webhook`. */
export function sendWebhook(
  ctx: Pick<HandlerContext, 'spawn'>,
  { url, event, body, ...credentials }: OutgoingWebhook,
): Promise<EntityHandle> {
  const options = { secrets: webhookSecrets(credentials), tags: { status: 'pending' } }
  return ctx.spawn('webhook', `msg_${randomUUID()}`, { url, event, body }, options)
}

/** Refuses a URL that no entity may deliver to. A host name is checked later, when it is resolved. */
export function checkWebhookUrl(url: string, options: WebhookOptions): void {
  const { fetch, configure, isOnLoopback = false } = options
  guardedLookup(
    parseUrl(url),
    configure ? true : allowedAddresses(fetch?.allowPrivate, isOnLoopback),
  )
}

/** The definition of `webhook`. */
export function createWebhook(options: WebhookOptions = {}): EntityDefinition {
  const { isOnLoopback = false, timeout = '30s', ...assistant } = options
  const timeoutMs = parseDuration(timeout, 'The timeout of a webhook')
  const state = { attempts: {} }
  const creationSchema = checkedSchema<{ url: string; event: string; body: Json }>(
    argsShape,
    ({ url }) => checkWebhookUrl(url, options),
  )

  const definition: EntityDefinition<typeof state, typeof creationSchema> = {
    description: 'Delivers one signed webhook, and tries again while that fails.',
    state,
    creationSchema,
    inboxSchemas: { replay: {} },

    async handler(ctx, wake) {
      const { attempts } = ctx.state
      const due = wake.type === 'wake' ? wake.payload : undefined
      const retry = (due as { schedule?: { payload?: Retry } } | undefined)?.schedule?.payload
      // The timer is stale: a `replay` message has made another attempt since it was set.
      if (due && retry?.after !== attempts.size) return undefined

      const { url, event, body } = ctx.args
      const { fetch } = toolOptionsFor({ ...ctx, args: {} }, assistant)
      const allowed = allowedAddresses(
        fetch?.allowPrivate,
        isOnLoopback && ctx.workspace === 'default',
      )
      const request = {
        id: encodeURIComponent(ctx.entityUrl.slice(ctx.entityType.length + 2)),
        url,
        event,
        body: JSON.stringify(body),
        secret: ctx.secrets.secret,
        headers: JSON.parse(ctx.secrets.headers ?? '{}') as Record<string, string>,
      }
      const { verdict, ...made } = await ctx.step('attempt', ({ signal }) =>
        attempt(request, { allowed, timeoutMs, cancel: signal }),
      )
      attempts.insert({ key: String(attempts.size + 1), ...made })

      const failures = (retry?.failures ?? 0) + 1
      const pause = verdict === 'retry' ? PAUSES[failures - 1] : undefined
      ctx.unschedule(RETRY)
      if (pause) ctx.schedule(RETRY, { after: pause }, { after: attempts.size, failures })

      const status = pause ? 'pending' : verdict === 'delivered' ? verdict : 'failed'
      ctx.setTag('status', status)
      return status
    },
  }
  return definition
}

interface Retry {
  /** How many attempts there were when the timer was set. */
  after: number
  /** How many of them were since the start, or the last replay. */
  failures: number
}
