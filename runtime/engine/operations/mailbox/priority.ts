/**
 * An entity's priority is the highest in its mailbox. A mailbox is never reordered, so an urgent
 * message lends its priority to the wakes ahead of it.
 */
import type { EntityRecord } from '../../../store/records/streams.js'

/** Past this many falling priorities in one mailbox, a lower one counts as the one before it. */
const MOST_LEVELS = 8

/** Called as a wake joins the back of the mailbox, under this number. */
export function raisePriority(entity: EntityRecord, number: number, priority = 0): void {
  if (priority === 0 && !entity.priorities) return
  // With no levels, whatever is in the mailbox has the default.
  const before = entity.priorities ?? (number > entity.first ? [[0, number - 1] as const] : [])
  const higher = before.filter(([level]) => level > priority)
  const [level = priority] = (higher.length === MOST_LEVELS && higher.pop()) || []
  setLevels(entity, [...higher, [level, number]])
}

/** Called as a wake is put at the front of the mailbox, before it is counted. */
export function leadWithPriority(entity: EntityRecord, priority = 0): void {
  const rest = entity.priorities ?? (entity.pending > 0 ? [[0, entity.next - 1] as const] : [])
  if (priority > (rest[0]?.[0] ?? -Infinity)) setLevels(entity, [[priority, entity.first], ...rest])
}

/** Called once the first wake has left the mailbox. */
export function lowerPriority(entity: EntityRecord): void {
  const { priorities, first } = entity
  const left = priorities?.filter(([, last]) => last >= first)
  if (left) setLevels(entity, left)
}

function setLevels(entity: EntityRecord, levels: NonNullable<EntityRecord['priorities']>): void {
  entity.priority = levels[0]?.[0] || undefined
  entity.priorities = levels.some(([level]) => level !== 0) ? levels : undefined
}
