/**
 * Checks the messages in a commit against their targets' schemas. A schema is a user's code, which
 * must not run inside the writer, so each message carries its verdict there as `refusal`.
 */
import type { MaybePromise } from '../../../support/deferred.js'
import { toFailure, type Failure } from '../../../protocol/errors.js'
import type { Json } from '../../../support/json.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Claim, Handlers } from '../../../protocol/work/claims.js'
import type { Commit, Effect } from '../../../protocol/work/commits.js'

type Schemas = Pick<Handlers, 'checkMessage'>
type Waits = NonNullable<Commit['waits']>

export function checkEffects(
  effects: Effect[],
  sender: Claim,
  schemas: Schemas,
): MaybePromise<Effect[]> {
  if (!effects.some(({ kind }) => kind === 'send' || kind === 'schedule')) return effects
  return Promise.all(
    effects.map(async (effect) => {
      if (effect.kind === 'send') return check(effect, effect.payload, sender, schemas)
      if (effect.kind !== 'schedule' || !effect.schedule.send) return effect
      const { schedule } = effect
      const send = await check(effect.schedule.send, schedule.payload ?? null, sender, schemas)
      return { ...effect, schedule: { ...schedule, send } }
    }),
  )
}

export function checkWaits(waits: Waits, sender: Claim, schemas: Schemas): Promise<Waits> {
  return Promise.all(
    waits.map(async ({ key, wait }) => ({
      key,
      wait: wait.for === 'reply' ? await check(wait, wait.payload, sender, schemas) : wait,
    })),
  )
}

async function check<Message extends { url: string; type?: string }>(
  message: Message,
  payload: Json,
  { workspace }: Claim,
  schemas: Schemas,
): Promise<Message & { refusal?: Failure }> {
  try {
    const target = { workspace, type: parseEntityUrl(message.url).type }
    return { ...message, type: await schemas.checkMessage(target, message.type, payload) }
  } catch (error) {
    return { ...message, refusal: toFailure(error, 'SCHEMA_VALIDATION_FAILED') }
  }
}
