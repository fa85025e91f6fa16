/** Gives the engine the config's `onRequest`, be that a function or a webhook. */
import { optionalDuration } from '../../../../protocol/values.js'
import { RUNNER } from '../../../../protocol/work/runners.js'
import type { RequestListener } from '../../../engine/operations/deps.js'
import { attempt } from '../types/attempt.js'
import type { OnRequestConfig, RequestWebhook } from './config.js'

const TIMEOUT_MS = 25_000

export function requestListener(config: OnRequestConfig): RequestListener | undefined {
  const { onRequest, remindEvery } = config
  if (!onRequest) return undefined
  return {
    call:
      typeof onRequest === 'function'
        ? (request, signal) => onRequest(request, { signal })
        : posterTo(onRequest),
    remindMs: optionalDuration(remindEvery, '"remindEvery"'),
    // A runner's call is a request too, but no person answers it.
    wants: (kind) => kind !== RUNNER,
  }
}

/** The address is the operator's own choice, so it may be a private one. */
function posterTo({ url, secret, headers = {} }: RequestWebhook): RequestListener['call'] {
  return async (request, cancel) => {
    const { id, reminder } = request
    const event = reminder === 0 ? 'request.opened' : 'request.reminder'
    const { verdict, status, error } = await attempt(
      { id: `${id}-${reminder}`, url, event, body: JSON.stringify(request), secret, headers },
      { allowed: true, timeoutMs: TIMEOUT_MS, cancel },
    )
    if (verdict !== 'delivered') throw new Error(error ?? `The webhook answered ${status}.`)
  }
}
