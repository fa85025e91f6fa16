/**
 * Webhooks that ask a worker to connect. One carries no work, so it may be lost or repeated: whether
 * another is needed is always read from the store. The worker answers once it is connected, and
 * keeps its response open while it works, which is what keeps a serverless host from ending it.
 */
import { randomUUID } from 'node:crypto'
import type { Logger } from '../../../support/logger.js'
import { doubled } from '../../../support/retry.js'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { WebhookBody, Webhook } from '../../../protocol/work/workers.js'
import { outboundFetch, reasonOf } from '../../network/fetch.js'
import { keyOf } from './stored-types.js'

interface CallDeps {
  leaseMs: number
  logger: Logger
  /** Whether some worker of the type is connected to this node. */
  isConnected(ref: TypeRef): boolean
  /** Scans for waiting work, which leads to another call if there is any. */
  rescan(ref: TypeRef): void
}

interface Call {
  /** `answered` may mean a worker at another node. During `backoff`, the next call waits. */
  state: 'calling' | 'answered' | 'backoff'
  timer?: ReturnType<typeof setTimeout>
}

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 15_000

export class WebhookCalls {
  /** For each type, its latest call. There is no other until this one is released. */
  readonly #calls = new Map<string, Call>()
  readonly #failures = new Map<string, number>()
  readonly #open = new Set<AbortController>()
  #isStopped = false

  constructor(private readonly deps: CallDeps) {}

  /** Calls the type's webhook. With `more`, even if a worker has answered already. */
  call(ref: TypeRef, webhook: Webhook, { more = false } = {}): void {
    const state = this.#calls.get(keyOf(ref))?.state
    if (this.#isStopped || (state && !(more && state === 'answered'))) return
    this.release(ref)
    const call: Call = { state: 'calling' }
    this.#calls.set(keyOf(ref), call)
    void this.#send(ref, webhook, call)
  }

  /** Forgets the type's latest call, as when one of its workers connects or leaves. */
  release(ref: TypeRef): void {
    clearTimeout(this.#calls.get(keyOf(ref))?.timer)
    this.#calls.delete(keyOf(ref))
  }

  stop(): void {
    this.#isStopped = true
    for (const { timer } of this.#calls.values()) clearTimeout(timer)
    for (const controller of this.#open) controller.abort()
  }

  async #send(ref: TypeRef, webhook: Webhook, call: Call): Promise<void> {
    const controller = new AbortController()
    // A host that cannot stream answers only when its worker is done.
    const silence = setTimeout(() => {
      if (this.deps.isConnected(ref)) silence.refresh()
      else controller.abort(new Error(`no answer within ${this.deps.leaseMs} ms`))
    }, this.deps.leaseMs)
    this.#open.add(controller)

    let fault: string | undefined
    try {
      const response = await post(ref, webhook, controller.signal)
      if (!response.ok) throw new Error(`status ${response.status}`)
      call.state = 'answered'
      this.#failures.delete(keyOf(ref))
      await response.body?.pipeTo(new WritableStream({ write: () => void silence.refresh() }))
    } catch (error) {
      fault = reasonOf(error)
    }
    clearTimeout(silence)
    controller.abort()
    this.#open.delete(controller)
    if (!this.#isStopped && this.#calls.get(keyOf(ref)) === call)
      this.#backOff(ref, webhook, call, fault)
  }

  /** A call that brought no worker here may have brought one to another node, so it is no failure. */
  #backOff(ref: TypeRef, { url }: Webhook, call: Call, fault: string | undefined): void {
    const failures = fault === undefined ? 0 : (this.#failures.get(keyOf(ref)) ?? 0) + 1
    if (failures > 0) this.#failures.set(keyOf(ref), failures)
    // The first failure is logged, then the second, the fourth and so on. A path may hold a secret.
    if (Number.isInteger(Math.log2(failures))) {
      const endpoint = URL.canParse(url) ? new URL(url).origin : undefined
      const fields = { ...ref, endpoint, error: fault, failures }
      this.deps.logger.warn(fields, "A worker's webhook failed. Its wakes wait.")
    }

    call.state = 'backoff'
    const pauseMs = doubled(FIRST_PAUSE_MS, failures, LONGEST_PAUSE_MS)
    call.timer = setTimeout(() => {
      this.release(ref)
      this.deps.rescan(ref)
    }, pauseMs)
  }
}

async function post(
  { type }: TypeRef,
  { url, secret }: Webhook,
  signal: AbortSignal,
): Promise<Response> {
  const { Webhook: Signer } = await import('standardwebhooks')
  const [id, now] = [`msg_${randomUUID()}`, new Date()]
  const body = JSON.stringify({
    type: 'wakes.waiting',
    timestamp: now.toISOString(),
    data: { entityType: type },
  } satisfies WebhookBody)
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': new Signer(secret).sign(id, now, body),
  }
  return outboundFetch(url, { method: 'POST', headers, body, signal, redirect: 'manual' })
}
