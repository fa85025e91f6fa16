/** One try at delivering a webhook, and the rules for it. */
import type { WebhookAttempt } from '../../../authoring.js'
import { codeOf, messageOf } from '../../../../protocol/errors.js'
import { checkWebhookSecret } from '../secrets.js'
import { deadline } from '../../../../entities/tools/time-limits.js'
import type { Allowed } from '../../../../entities/tools/web/address-rule.js'
import { exchange, parseUrl } from '../../../../entities/tools/web/request.js'

/** `retry` is for a failure that may pass. */
export type Verdict = 'delivered' | 'retry' | 'failed'

export interface WebhookRequest {
  id: string
  url: string
  event: string
  body: string
  secret?: string
  headers: Record<string, string>
}

const LOOPBACK = ['127.0.0.0/8', '::1/128']

/** Webhooks may reach the private addresses of `fetch_url`, and loopback if the server is on it. */
export function allowedAddresses(ofFetch: Allowed = false, isOnLoopback: boolean): Allowed {
  return ofFetch === true || [...(ofFetch || []), ...(isOnLoopback ? LOOPBACK : [])]
}

/** A redirect is a failure, since nobody chose where it leads. */
function verdictOn(status: number): Verdict {
  if (status >= 200 && status < 300) return 'delivered'
  return status === 408 || status === 429 || status >= 500 ? 'retry' : 'failed'
}

export async function attempt(
  request: WebhookRequest,
  { allowed, timeoutMs, cancel }: { allowed: Allowed; timeoutMs: number; cancel: AbortSignal },
): Promise<WebhookAttempt & { verdict: Verdict }> {
  const began = new Date()
  const timing = () => ({ at: began.toISOString(), durationMs: Date.now() - began.getTime() })
  const { timeout, signal } = deadline(timeoutMs, cancel)
  let headers: Record<string, string> | undefined

  try {
    headers = await headersOf(request, began)
    const { status } = await exchange(parseUrl(request.url), {
      method: 'POST',
      headers,
      body: request.body,
      signal,
      allowed,
      maxBytes: 0,
    })
    return { ...timing(), status, verdict: verdictOn(status) }
  } catch (cause) {
    cancel.throwIfAborted()
    const error = timeout.aborted ? `No answer came within ${timeoutMs} ms.` : messageOf(cause)
    const isLasting = !headers || codeOf(cause) === 'FORBIDDEN'
    return { ...timing(), error, verdict: isLasting ? 'failed' : 'retry' }
  }
}

/** Each attempt is signed anew, because receivers refuse an old timestamp. */
async function headersOf(request: WebhookRequest, now: Date): Promise<Record<string, string>> {
  const { id, event, body, secret } = request
  const own = Object.entries(request.headers).map(([name, value]) => [name.toLowerCase(), value])
  const headers = {
    'user-agent': 'Wakelog',
    ...(Object.fromEntries(own) as Record<string, string>),
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-event': event,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
  }
  if (secret === undefined) return headers
  checkWebhookSecret('The secret', secret)
  const { Webhook } = await import('standardwebhooks')
  return { ...headers, 'webhook-signature': new Webhook(secret).sign(id, now, body) }
}
