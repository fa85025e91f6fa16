/** Answering the server's call: connect, work until there is nothing to do, and end the response. */
import { toFailure, WakelogError } from '../../../protocol/errors.js'
import { BEATS_PER_LEASE, type WebhookBody } from '../../../protocol/work/workers.js'
import type { Connection } from './connection.js'
import type { Worker } from './worker.js'

/** What a serverless host gives a request, to keep its work alive after the caller has gone. */
export interface RequestContext {
  waitUntil(work: Promise<unknown>): void
}

/** A connection ends after this long with no wake. */
const IDLE_MS = 2000

/** It takes no new wake after this long, so that one call stays within its host's allowance. */
const TAKING_MS = 20_000

export const LONGEST_BODY = 16 * 1024

export async function answerWebhook(
  worker: Worker,
  request: Request,
  context?: RequestContext,
): Promise<Response> {
  try {
    const { entityType } = (await verify(worker, request)).data
    if (!worker.registry.get(entityType)) throw notServed(entityType)
    const { connection, welcome } = await worker.connect().catch((error: unknown) => {
      const { code, message } = toFailure(error, 'INTERNAL')
      worker.logger.error({ code, error: message }, 'The worker was called, and cannot connect.')
      throw new WakelogError('SERVER_UNREACHABLE', 'The worker cannot connect. Its log says why.')
    })
    if (welcome.outdated.includes(entityType)) {
      await connection.leave()
      throw notServed(entityType)
    }

    leaveWhenDone(connection)
    context?.waitUntil(connection.closed)
    const headers = { 'content-type': 'text/event-stream', 'cache-control': 'no-store' }
    return new Response(heartbeats(connection, welcome.leaseMs), { status: 202, headers })
  } catch (error) {
    if (!(error instanceof WakelogError)) throw error
    return refusal(error)
  }
}

export function refusal({ code, message, status }: WakelogError): Response {
  return Response.json({ error: { code, message } }, { status })
}

function notServed(type: string): WakelogError {
  return new WakelogError('UNKNOWN_TYPE', `This worker has no current version of "${type}".`)
}

async function verify(worker: Worker, request: Request): Promise<WebhookBody> {
  const webhook = await worker.webhook()
  if (!webhook)
    throw new WakelogError('INVALID_CONFIG', 'This worker has no "serveEndpoint". Give it one.')
  if (request.method !== 'POST')
    throw new WakelogError('METHOD_NOT_ALLOWED', 'A Wakelog server calls this address with POST.')

  const body = await readBody(request)
  const { Webhook } = await import('standardwebhooks')
  const headers = Object.fromEntries(request.headers)
  try {
    return new Webhook(webhook.secret).verify(body, headers) as WebhookBody
  } catch {
    const message =
      'The signature is wrong or too old. If the token or the secret has changed, call registerTypes().'
    throw new WakelogError('UNAUTHORIZED', message)
  }
}

/** Anyone may call the endpoint, so no more is read than the server's body could be. */
async function readBody({ body }: Request): Promise<string> {
  const decoder = new TextDecoder()
  let text = ''
  for await (const chunk of body ?? []) {
    text += decoder.decode(chunk, { stream: true })
    if (text.length > LONGEST_BODY)
      throw new WakelogError('LIMIT_EXCEEDED', 'The body is too large for a call of the server.')
  }
  return text
}

function leaveWhenDone(connection: Connection): void {
  const leave = () => void connection.leave()
  const last = setTimeout(leave, TAKING_MS)
  let idle: ReturnType<typeof setTimeout> | undefined
  connection.onIdle = () => {
    clearTimeout(idle)
    idle = setTimeout(() => connection.isIdle && leave(), IDLE_MS)
  }
  connection.onIdle()

  void connection.closed.then(() => {
    connection.onIdle = undefined
    clearTimeout(idle)
    clearTimeout(last)
  })
}

/** Comments of an event stream, which proxies pass on as they come. */
function heartbeats(connection: Connection, leaseMs: number): ReadableStream<Uint8Array> {
  let beating: ReturnType<typeof setInterval> | undefined
  return new ReadableStream({
    start(controller) {
      const beat = () => controller.enqueue(new TextEncoder().encode(':\n\n'))
      beat()
      beating = setInterval(beat, leaseMs / BEATS_PER_LEASE)
      void connection.closed.then(() => {
        if (beating !== undefined) controller.close()
        clearInterval(beating)
      })
    },
    cancel() {
      clearInterval(beating)
      beating = undefined
    },
  })
}
