/** The senders of incoming webhooks, and their signatures. Each is checked over the bytes as they came. */
import { createHmac, timingSafeEqual } from 'node:crypto'
import { WakelogError } from '../../../protocol/errors.js'
import type { Delivery, IncomingWebhook, RawDelivery, SchemeName } from './config.js'
import { recordOf } from '../../../support/json.js'

/** How far a timestamp may be from now, either way. */
const TOLERANCE_MS = 5 * 60_000

/** How one kind of sender signs, and what it expects in return. */
interface Scheme {
  /** True for a request that is never signed, and wants only to see the status 200. */
  isProbe?(delivery: RawDelivery): boolean
  /** Throws unless the sender has signed it. */
  verify(delivery: RawDelivery, secrets: string[], now: number): void | Promise<void>
  /** What stays the same when a delivery is repeated. */
  idOf?(delivery: Delivery): string | null | undefined
  /** The answer to a delivery that only tests the endpoint. */
  handshake?(delivery: Delivery): object | undefined
  /** The sender wants the status 200 and no body. */
  wantsEmptyAnswer?: boolean
}

const schemes: Record<SchemeName, Scheme> = {
  standard: {
    verify(delivery, secrets, now) {
      const id = header(delivery, 'webhook-id')
      const timestamp = header(delivery, 'webhook-timestamp')
      const expected = secrets.map((secret) => {
        const key = Buffer.from(secret.slice('whsec_'.length), 'base64')
        return `v1,${sign(key, `${id}.${timestamp}.`, delivery).toString('base64')}`
      })
      checkSignature(header(delivery, 'webhook-signature').split(' '), expected)
      checkTime('The header webhook-timestamp', timestamp, now)
    },
    idOf: ({ headers }) => headers.get('webhook-id'),
  },

  github: {
    verify(delivery, secrets) {
      const expected = secrets.map((key) => `sha256=${sign(key, '', delivery).toString('hex')}`)
      checkSignature([header(delivery, 'x-hub-signature-256')], expected)
    },
    idOf: ({ headers }) => headers.get('x-github-delivery'),
  },

  slack: {
    isProbe: ({ body, headers }) =>
      headers.get('content-type') === 'application/x-www-form-urlencoded' &&
      /(^|&)ssl_check=1(&|$)/.test(Buffer.from(body).toString('latin1')),
    verify(delivery, secrets, now) {
      const timestamp = header(delivery, 'x-slack-request-timestamp')
      const expected = secrets.map(
        (key) => `v0=${sign(key.trim(), `v0:${timestamp}:`, delivery).toString('hex')}`,
      )
      checkSignature([header(delivery, 'x-slack-signature')], expected)
      checkTime('The header x-slack-request-timestamp', timestamp, now)
    },
    idOf: (delivery) => field(delivery, 'event_id'),
    handshake: (delivery) =>
      field(delivery, 'type') === 'url_verification'
        ? { challenge: field(delivery, 'challenge') }
        : undefined,
    // Slack would show a body to whoever typed a slash command.
    wantsEmptyAnswer: true,
  },

  stripe: {
    verify(delivery, secrets, now) {
      const items = header(delivery, 'stripe-signature').split(/\s*,\s*/)
      const timestamp = items.find((item) => item.startsWith('t='))?.slice(2) ?? ''
      // The key is the secret as it is written, although it looks like one of Standard Webhooks.
      const expected = secrets.map(
        (key) => `v1=${sign(key.trim(), `${timestamp}.`, delivery).toString('hex')}`,
      )
      checkSignature(items, expected)
      checkTime('The time in the header stripe-signature', timestamp, now)
    },
    idOf: (delivery) => field(delivery, 'id'),
  },
}

export function schemeOf({ verify = 'standard' }: IncomingWebhook): Scheme {
  if (typeof verify === 'string') return schemes[verify]
  return {
    async verify(delivery) {
      // Libraries tell of a wrong signature by throwing.
      const [verdict] = await Promise.allSettled([(async () => verify(delivery))()])
      if (verdict.status !== 'fulfilled' || verdict.value !== true) throw wrongSignature()
    },
  }
}

function sign(key: string | Buffer, prefix: string, { body }: RawDelivery): Buffer {
  return createHmac('sha256', key).update(prefix, 'latin1').update(body).digest()
}

function checkSignature(given: string[], expected: string[]): void {
  const isSame = (a: Buffer, b: Buffer) => a.length === b.length && timingSafeEqual(a, b)
  const isExpected = (one: string) =>
    expected.some((other) => isSame(Buffer.from(one), Buffer.from(other)))
  if (!given.some(isExpected)) throw wrongSignature()
}

function checkTime(what: string, seconds: string, now: number): void {
  if (Math.abs(now - Number(seconds) * 1000) <= TOLERANCE_MS) return
  throw refused(`${what} is more than five minutes from now, in seconds.`)
}

function header({ headers }: RawDelivery, name: string): string {
  const value = headers.get(name)
  if (value) return value
  throw refused(`The delivery has no header ${name}.`)
}

function field({ payload }: Delivery, name: string): string | undefined {
  const value = recordOf(payload)[name]
  return typeof value === 'string' ? value : undefined
}

const wrongSignature = () => refused('The signature is wrong. Check the secret at both ends.')

const refused = (message: string) => new WakelogError('UNAUTHORIZED', message)
