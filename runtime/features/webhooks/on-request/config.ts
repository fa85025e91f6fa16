/** The config keys `onRequest` and `remindEvery`: telling a person that a request waits for them. */
import type { RequestNotice } from '../../../../protocol/api/requests.js'
import { messageOf, WakelogError } from '../../../../protocol/errors.js'
import { optionalDuration } from '../../../../protocol/values.js'
import type { Duration } from '../../../../support/durations.js'
import { unknownKey } from '../../../../support/suggest.js'
import { webhookSecrets } from '../secrets.js'

/** Where `onRequest` is posted, as JSON. */
export interface RequestWebhook {
  url: string
  /** `whsec_` and a key in base64. With none, it is not signed. */
  secret?: string
  headers?: Record<string, string>
}

/** A function or a webhook. If it throws, or answers with anything but 2xx, it is tried again. */
export type OnRequest =
  ((request: RequestNotice, options: { signal: AbortSignal }) => unknown) | RequestWebhook

export interface OnRequestConfig {
  onRequest?: OnRequest
  remindEvery?: Duration
}

const LEAST_REMINDER_MS = 1000

export function checkOnRequest({ onRequest, remindEvery }: OnRequestConfig): void {
  try {
    const remindMs = optionalDuration(remindEvery, '"remindEvery"')
    if (remindMs !== undefined && !onRequest) throw new Error('"remindEvery" needs "onRequest".')
    if (remindMs !== undefined && remindMs < LEAST_REMINDER_MS)
      throw new Error(`"remindEvery" is ${remindMs} ms. Give a second or more, such as "1h".`)
    if (typeof onRequest === 'object') checkWebhook(onRequest)
  } catch (error) {
    throw new WakelogError('INVALID_CONFIG', `The config is refused. ${messageOf(error)}`)
  }
}

function checkWebhook(webhook: RequestWebhook): void {
  const unknown = unknownKey(webhook, ['url', 'secret', 'headers'])
  if (unknown) throw new Error(`"onRequest" has an ${unknown}`)
  if (!/^https?:\/\//i.test(webhook.url) || !URL.canParse(webhook.url))
    throw new Error(
      '"onRequest" needs a "url" that begins with https:// or http://. If that comes from a variable, check that it is set.',
    )
  webhookSecrets(webhook)
}
