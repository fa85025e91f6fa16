/** Naming a worker, and getting its answer. */
import type { EntityHandle, Json } from '../../runtime/authoring.js'
import { asText } from './text.js'

/** Waits for a child, and gives its final reply without its intermediate texts. */
export async function replyOf(child: EntityHandle): Promise<Json> {
  const texts = await child.text()
  const outcomes = child.db.collections.outcomes.toArray
  const last = outcomes.findLast(({ status }) => status === 'completed')
  return last?.result ?? last?.text ?? texts.at(-1) ?? ''
}

export async function answerOf(child: EntityHandle): Promise<string> {
  return asText(await replyOf(child)) || '[It gave no answer.]'
}

/** A worker's id. It is the same for every attempt at a call, so a replay finds the same worker. */
export function workerId(name: string, idempotencyKey: string): string {
  const slug = (name.toLowerCase().match(/[a-z\d]+/g) ?? []).join('-').slice(0, 40)
  return [slug, idempotencyKey.slice(-12)].filter(Boolean).join('-')
}
