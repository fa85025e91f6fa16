/**
 * `run-notifier`: sends the webhooks of one run. The run cannot do that itself: it is parked while
 * it is paused, and a cancel ends it with no call of its handler.
 */
import {
  entity,
  type EntityDefinition,
  type EntityHandle,
  type HandlerContext,
} from '../../../authoring.js'
import { NOTIFIER_TAG, toRunResponse, type RunFacts } from '../wire/response.js'
import { parameters, text } from '../../../../entities/tools/calls.js'
import { checkedSchema } from '../../../../entities/args.js'
import { checkWebhookUrl, sendWebhook, type WebhookOptions } from '../../webhooks/types/webhook.js'

const state = { reported: {} }

type Context = Pick<HandlerContext, 'observe'>

const shape = parameters(
  {
    runId: text('The run, whose tag "webhook" must hold the URL of this entity.'),
    url: text('Where the webhooks go.'),
    events: { type: 'array', items: { type: 'string' } },
  },
  'runId',
  'url',
  'events',
)

/** The definition of `run-notifier`. */
export function createNotifier(options: WebhookOptions): EntityDefinition {
  const creationSchema = checkedSchema<{ runId: string; url: string; events: string[] }>(
    shape,
    ({ url }) => checkWebhookUrl(url, options),
  )

  const definition: EntityDefinition<typeof state, typeof creationSchema> = {
    description: 'Sends the webhooks of one run.',
    state,
    creationSchema,

    // The handler reads the run's state and ignores the wake's cause, so merged wakes lose nothing.
    async handler(ctx) {
      const { runId, url, events } = ctx.args
      const run = await watch(ctx, `/run/${runId}`, ['outcomes'])
      const { collections } = run.db
      if (collections.entityCreated.size === 0) return
      if (collections.tags.get(NOTIFIER_TAG)?.value !== ctx.entityUrl)
        return ctx.stop('The run reports through another entity.')

      const now = Date.now()
      const requests = await openRequests(ctx, run)
      for (const request of requests.length > 0 ? requests : [undefined]) {
        const body = toRunResponse(collections, { runId, request, now })
        const event = body.status
        const key = body.meta.pendingToolCall?.requestId ?? 'end'
        // A failed run that is retried ends a second time.
        if (event !== 'done' && event !== 'failed') ctx.state.reported.delete('end')
        if (!events.includes(event) || ctx.state.reported.get(key)?.event === event) continue

        const { secret, headers = '{}' } = ctx.secrets
        const own = JSON.parse(headers) as Record<string, string>
        await sendWebhook(ctx, { url, event, body, secret, headers: own })
        ctx.state.reported.upsert({ key, event })
      }
    },
  }
  return definition
}

function watch(ctx: Context, url: string, more: string[] = []): Promise<EntityHandle> {
  const collections = ['requests', 'manifests', ...more]
  return ctx.observe(entity(url), { wake: { on: 'change', collections } })
}

/** The open requests of an entity and its descendants. It also subscribes to each descendant. */
async function openRequests(ctx: Context, handle: EntityHandle): Promise<RunFacts['request'][]> {
  const { requests, manifests } = handle.db.collections
  const found: RunFacts['request'][] = requests.toArray
    .filter(({ status }) => status === 'open')
    .map(({ key, kind, payload }) => ({ id: key, entityUrl: handle.entityUrl, kind, payload }))
  for (const { kind, entity_url: url } of manifests.toArray) {
    if (kind === 'child' && typeof url === 'string')
      found.push(...(await openRequests(ctx, await watch(ctx, url))))
  }
  return found
}
