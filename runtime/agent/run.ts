import type { Usage } from '../../protocol/models.js'
import { timelineChange, type Timeline, type TimelineName } from '../../protocol/timeline.js'
import type { Session } from '../../protocol/work.js'
import type { Host } from '../handler/host.js'
import type { Journal } from '../handler/journal.js'
import type { AgentConfig } from './config.js'

/** What an agent needs of the wake that it runs in. */
export interface AgentParts {
  session: Pick<Session, 'claim' | 'view'>
  journal: Journal
  host: Host
}

/** One pass of the agent loop. */
export interface Run extends AgentParts {
  id: string
  /** How many runs the entity had before this one. */
  number: number
  config: AgentConfig
}

/** Writes a timeline row with the next checkpoint. */
export function record<Name extends TimelineName>(
  { journal }: Pick<Run, 'journal'>,
  name: Name,
  row: Timeline[Name],
  operation?: 'insert' | 'update',
): void {
  journal.add({ kind: 'change', change: timelineChange(name, row, operation) })
}

export function addUsage(...usages: (Partial<Usage> | undefined)[]): Usage {
  const sum = (field: keyof Usage) =>
    usages.reduce((total, each) => total + (each?.[field] ?? 0), 0)
  return {
    inputTokens: sum('inputTokens'),
    outputTokens: sum('outputTokens'),
    cacheReadTokens: sum('cacheReadTokens'),
    cacheWriteTokens: sum('cacheWriteTokens'),
  }
}
