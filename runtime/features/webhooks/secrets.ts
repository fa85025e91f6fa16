/** Checks the signing secret and the extra headers of a webhook. */
import { quote, WakelogError } from '../../../protocol/errors.js'

/** Headers that a delivery or its connection sets. */
const RESERVED =
  /^(webhook-.*|host|connection|keep-alive|upgrade|expect|transfer-encoding|content-(length|type))$/i

/** Throws unless it is a Standard Webhooks secret. The message never shows it. */
export function checkWebhookSecret(what: string, secret: unknown): void {
  const key = typeof secret === 'string' && /^whsec_([A-Za-z\d+/]+={0,2})$/.exec(secret)?.[1]
  if (key && key.length % 4 === 0) return
  const message = `${what} must be "whsec_" and a key in base64. Make one with: echo whsec_$(openssl rand -base64 32)`
  throw new WakelogError('INVALID_VALUE', message)
}

/** The `secrets` that an entity of the type `webhook` is spawned with. */
export function webhookSecrets(target: {
  secret?: string
  headers?: Record<string, string>
}): Record<string, string> {
  const { secret, headers = {} } = target
  if (secret !== undefined) checkWebhookSecret("The webhook's secret", secret)
  for (const [name, value] of Object.entries(headers)) {
    const fault = RESERVED.test(name)
      ? 'is set by the delivery itself. Leave it out'
      : !(/^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t -~]*$/.test(value)) &&
        'cannot be sent. Use printable ASCII, and no space in the name'
    if (fault)
      throw new WakelogError('INVALID_VALUE', `The webhook's header ${quote(name)} ${fault}.`)
  }
  return { ...(secret !== undefined && { secret }), headers: JSON.stringify(headers) }
}
