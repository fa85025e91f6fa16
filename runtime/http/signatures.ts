/** The signatures of incoming webhooks. Each is checked over the bytes as they came. */
import { createHmac, timingSafeEqual } from 'node:crypto'
import { WakelogError } from '../../protocol/errors.js'
import type { IncomingWebhook, RawDelivery } from '../../protocol/incoming-webhooks.js'

/** How far a timestamp may be from now, either way. */
const TOLERANCE_MS = 5 * 60_000

/** Throws unless the sender has signed it. Gives its id, if the scheme has one. */
export async function verifyDelivery(
  { verify = 'standard', secret = [] }: IncomingWebhook,
  delivery: RawDelivery,
  now: number,
): Promise<string | undefined> {
  if (verify === 'standard') return verifyStandard([secret].flat(), delivery, now)
  if (verify === 'github') return verifyGitHub([secret].flat(), delivery)
  // Libraries tell of a wrong signature by throwing.
  const [verdict] = await Promise.allSettled([(async () => verify(delivery))()])
  if (verdict.status !== 'fulfilled' || verdict.value !== true) throw wrongSignature()
  return undefined
}

function verifyStandard(secrets: string[], delivery: RawDelivery, now: number): string {
  const id = header(delivery, 'webhook-id')
  const timestamp = header(delivery, 'webhook-timestamp')
  const given = header(delivery, 'webhook-signature').split(' ')

  const expected = secrets.map((secret) => {
    const hmac = createHmac('sha256', Buffer.from(secret.slice('whsec_'.length), 'base64'))
    hmac.update(`${id}.${timestamp}.`, 'latin1').update(delivery.body)
    return `v1,${hmac.digest('base64')}`
  })
  if (!hasMatch(given, expected)) throw wrongSignature()
  if (Math.abs(now - Number(timestamp) * 1000) <= TOLERANCE_MS) return id
  throw refused('The header webhook-timestamp is more than five minutes from now, in seconds.')
}

function verifyGitHub(secrets: string[], delivery: RawDelivery): string | undefined {
  const expected = secrets.map(
    (secret) => `sha256=${createHmac('sha256', secret).update(delivery.body).digest('hex')}`,
  )
  if (!hasMatch([header(delivery, 'x-hub-signature-256')], expected)) throw wrongSignature()
  return delivery.headers.get('x-github-delivery') || undefined
}

function hasMatch(given: string[], expected: string[]): boolean {
  const isSame = (a: Buffer, b: Buffer) => a.length === b.length && timingSafeEqual(a, b)
  return given.some((one) => expected.some((other) => isSame(Buffer.from(one), Buffer.from(other))))
}

function header({ headers }: RawDelivery, name: string): string {
  const value = headers.get(name)
  if (value) return value
  throw refused(`The delivery has no header ${name}.`)
}

const wrongSignature = () => refused('The signature is wrong. Check the secret at both ends.')

const refused = (message: string) => new WakelogError('UNAUTHORIZED', message)
