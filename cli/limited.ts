/** Saying which limits entities wait for. */
import type { AwaitedLimit, EntityInfo } from '../protocol/api/entities.js'
import { groupBy } from '../support/group-by.js'
import { counted, oneLine, say } from './terminal.js'

export function nameOfLimit({ key, shared }: AwaitedLimit): string {
  return `${oneLine(JSON.stringify(key))}${shared ? ' (shared)' : ''}`
}

/** One line for each key. */
export function explainLimits(entities: EntityInfo[]): void {
  const waits = entities.flatMap(({ limitedBy = [] }) => limitedBy)
  for (const [name, { length }] of groupBy(waits, nameOfLimit))
    say(`Waiting for the limit ${name}: ${counted(length, 'entity', 'entities')}.`)
}
