/**
 * A user's schema may take its time, and the writer waits for nobody's code. So messages are
 * checked on their way to it, and carry the verdict.
 */
import type { Soon } from '../../../support/deferred.js'
import { toFailure, type Failure } from '../../../protocol/errors.js'
import type { Json } from '../../../support/json.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Handlers } from '../../../protocol/work/claims.js'
import type { Commit, Effect } from '../../../protocol/work/commits.js'

type Checker = { workspace: string; handlers: Pick<Handlers, 'checkMessage'> }

async function vet<Letter extends { url: string; type?: string }>(
  letter: Letter,
  payload: Json,
  { workspace, handlers }: Checker,
): Promise<Letter & { refusal?: Failure }> {
  try {
    const target = { workspace, type: parseEntityUrl(letter.url).type }
    return { ...letter, type: await handlers.checkMessage(target, letter.type, payload) }
  } catch (error) {
    return { ...letter, refusal: toFailure(error, 'SCHEMA_VALIDATION_FAILED') }
  }
}

export function vetEffects(effects: Effect[], checker: Checker): Soon<Effect[]> {
  const hasMail = effects.some(({ kind }) => kind === 'send' || kind === 'schedule')
  return hasMail ? vetMail(effects, checker) : effects
}

async function vetMail(effects: Effect[], checker: Checker): Promise<Effect[]> {
  const vetted: Effect[] = []
  for (const effect of effects) {
    if (effect.kind === 'send') {
      vetted.push(await vet(effect, effect.payload, checker))
    } else if (effect.kind === 'schedule' && effect.schedule.send) {
      const send = await vet(effect.schedule.send, effect.schedule.payload ?? null, checker)
      vetted.push({ ...effect, schedule: { ...effect.schedule, send } })
    } else {
      vetted.push(effect)
    }
  }
  return vetted
}

export async function vetWaits(
  waits: Commit['waits'] = [],
  checker: Checker,
): Promise<Commit['waits']> {
  const vetted = waits.map(async ({ key, wait }) => ({
    key,
    wait: wait.for === 'reply' ? await vet(wait, wait.payload, checker) : wait,
  }))
  return Promise.all(vetted)
}
