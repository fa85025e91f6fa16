/** Carrying out what a handler did. */
import { hasCode, toFailure } from '../../protocol/errors.js'
import type { Change } from '../../protocol/events.js'
import type { Limits } from '../../protocol/limits.js'
import { timelineTypes, type Timeline } from '../../protocol/timeline.js'
import type { Effect, Handlers } from '../../protocol/work.js'
import type { EntityRecord } from '../store/records.js'
import type { Draft } from './draft.js'
import { deliver, entityNotFound, entityStopped } from './mailbox.js'
import { recordError } from './wakes.js'

/** What operations check their input against. */
export interface Rules {
  limits: Limits
  handlers: Pick<Handlers, 'checkType' | 'checkArgs' | 'checkMessage'>
}

/** Gives the reason for stopping the entity, if the handler asked for that. */
export async function applyEffects(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string,
  effects: readonly Effect[],
  rules: Rules,
): Promise<{ stop?: string }> {
  let stop: string | undefined
  for (const effect of effects) {
    switch (effect.kind) {
      case 'change':
        applyChange(draft, entity, effect.change)
        break
      case 'send':
        await send(draft, entity, wakeId, effect, rules)
        break
      case 'stop':
        stop = effect.reason
        break
    }
  }
  return { stop }
}

export function applyChange(draft: Draft, entity: EntityRecord, change: Change): void {
  draft.append(entity, change)
  if (change.type !== timelineTypes.tags) return

  const others = Object.entries(entity.tags).filter(([key]) => key !== change.key)
  const tag = change.value as Timeline['tags'] | undefined
  entity.tags = Object.fromEntries(tag ? [...others, [tag.key, tag.value]] : others)
}

/** A message that its target refuses does not fail the sender's wake. It leaves an error row. */
async function send(
  draft: Draft,
  sender: EntityRecord,
  wakeId: string,
  { url, type, payload }: Extract<Effect, { kind: 'send' }>,
  { handlers, limits }: Rules,
): Promise<void> {
  try {
    const target = await draft.entityAt({ workspace: sender.workspace, path: url })
    if (!target) throw entityNotFound(url)
    if (target.stopped) throw entityStopped(url)
    const messageType = await handlers.checkMessage(target.type, type, payload)
    await deliver(draft, target, { from: sender.path, messageType, payload }, limits)
  } catch (error) {
    if (!hasCode(error, ...refusals)) throw error
    const { code, message } = toFailure(error, 'INTERNAL')
    recordError(draft, sender, wakeId, { code, message: `Not sent to ${url}. ${message}` })
  }
}

const refusals = [
  'ENTITY_NOT_FOUND',
  'ENTITY_STOPPED',
  'MAILBOX_FULL',
  'SCHEMA_VALIDATION_FAILED',
] as const
