/**
 * A user's schema may take its time, and the writer waits for nobody's code. So messages are
 * checked on their way to it, and carry the verdict.
 */
import { toFailure, type Failure } from '../../protocol/errors.js'
import type { Json } from '../../protocol/json.js'
import { parseEntityUrl } from '../../protocol/urls.js'
import type { Commit, Effect, Handlers } from '../../protocol/work.js'

type Checker = Pick<Handlers, 'checkMessage'>

async function vet<Letter extends { url: string; type?: string }>(
  letter: Letter,
  payload: Json,
  handlers: Checker,
): Promise<Letter & { refusal?: Failure }> {
  try {
    return {
      ...letter,
      type: await handlers.checkMessage(parseEntityUrl(letter.url).type, letter.type, payload),
    }
  } catch (error) {
    return { ...letter, refusal: toFailure(error, 'SCHEMA_VALIDATION_FAILED') }
  }
}

export async function vetEffects(effects: Effect[], handlers: Checker): Promise<Effect[]> {
  const vetted: Effect[] = []
  for (const effect of effects) {
    if (effect.kind === 'send') {
      vetted.push(await vet(effect, effect.payload, handlers))
    } else if (effect.kind === 'schedule' && effect.schedule.send) {
      const send = await vet(effect.schedule.send, effect.schedule.payload ?? null, handlers)
      vetted.push({ ...effect, schedule: { ...effect.schedule, send } })
    } else {
      vetted.push(effect)
    }
  }
  return vetted
}

export async function vetCommit(commit: Commit, handlers: Checker): Promise<Commit> {
  const waits = (commit.waits ?? []).map(async ({ key, wait }) => ({
    key,
    wait: wait.for === 'reply' ? await vet(wait, wait.payload, handlers) : wait,
  }))
  return {
    ...commit,
    waits: await Promise.all(waits),
    effects: await vetEffects(commit.effects, handlers),
  }
}
