/** Sending a message, and waiting for what becomes of it. */
import type { Duration } from '../support/durations.js'
import { parseDuration } from '../protocol/values.js'
import { isFinal, type Outcome } from '../protocol/api/entities.js'
import { quote, WakelogError } from '../protocol/errors.js'
import { entityRoute } from '../protocol/api/urls.js'
import type { Transport } from './transport.js'

/** How to send a message. */
export interface SendOptions<Type extends string = string> {
  /** The message type. */
  type?: Type
  /** The sender. The default is the client's identity. */
  from?: string
  /** Sending again with the same key changes nothing. It is also the message's id. */
  idempotencyKey?: string
  /** Creates the entity if it is missing. */
  spawn?: boolean
  /** Delivers it later. */
  afterMs?: Duration
  /** With `steer`, it joins a run that is in progress. */
  mode?: 'queue' | 'steer'
  /** Higher goes first among entities that wait for a slot or a permit. The default is 0. */
  priority?: number
  /** The id of a message. The conversation is rewound to before it, in the commit that stores this one. */
  replaces?: string
  signal?: AbortSignal
  /** @internal Makes one attempt, as the caller that these headers name. */
  credentials?: Record<string, string>
}

/** How long to wait for an outcome. */
export interface WaitOptions {
  /** When it runs out, the outcome is given as it stands. The default is to wait for the end. */
  timeout?: Duration
  signal?: AbortSignal
}

/** The length of one long poll. */
const POLL_MS = 25_000

export function postMessage<Reply>(
  transport: Transport,
  url: string,
  payload: unknown,
  options: SendOptions,
  wait?: number,
): Promise<Reply> {
  const {
    idempotencyKey = randomKey(),
    type,
    from,
    spawn,
    afterMs,
    mode,
    priority,
    replaces,
    signal,
  } = options
  // The key is sent in a header, which would drop or change any other character.
  if (!/^[!-~]([ -~]*[!-~])?$/.test(idempotencyKey) || /^\.\.?$/.test(idempotencyKey)) {
    const message = `The idempotency key ${quote(idempotencyKey)} cannot be sent. Use printable ASCII, with no space at either end.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  return transport.json(`${entityRoute(url)}/messages`, {
    method: 'POST',
    query: { wait },
    headers: { 'Idempotency-Key': idempotencyKey },
    body: { payload, type, from, spawn, afterMs, mode, priority, replaces },
    signal,
    credentials: options.credentials,
    once: options.credentials !== undefined,
    // A caller's short timeout also bounds how long an unreachable server is retried.
    retryMs: wait !== undefined && wait < POLL_MS ? wait : undefined,
  })
}

/** The deadline of a wait, and a function that gives the length of its next long poll. */
export function pollsUntil(timeout: Duration | undefined): { end: number; wait: () => number } {
  const end =
    Date.now() + (timeout === undefined ? Infinity : parseDuration(timeout, 'The timeout'))
  const wait = () => Math.max(0, Math.min(end - Date.now(), POLL_MS))
  return { end, wait }
}

/** Long-polls until the outcome is final or time is up. `first` is an id, or makes the first request. */
export async function awaitOutcome<Result>(
  transport: Transport,
  url: string,
  first: string | ((wait: number) => Promise<Outcome<Result>>),
  { timeout, signal }: WaitOptions,
): Promise<Outcome<Result>> {
  const { end, wait } = pollsUntil(timeout)
  const poll = (id: string) =>
    transport.json<Outcome<Result>>(`${entityRoute(url)}/messages/${encodeURIComponent(id)}`, {
      query: { wait: wait() },
      retryMs: end - Date.now(),
      signal,
    })

  let outcome = await (typeof first === 'string' ? poll(first) : first(wait()))
  while (!isFinal(outcome.status) && Date.now() < end) outcome = await poll(outcome.id)
  return outcome
}

/**
 * A key begins with the time, since the server's index inserts ascending keys fastest.
 * `crypto.randomUUID` is missing on pages that are served over plain HTTP.
 */
export function randomKey(): string {
  const words = [Math.floor(Date.now() / 1000), ...crypto.getRandomValues(new Uint32Array(3))]
  return words.map((word) => word.toString(16).padStart(8, '0')).join('')
}
