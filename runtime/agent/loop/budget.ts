/** Token budgets. They are checked before each model call, so the last call may exceed one. */
import { WakelogError } from '../../../protocol/errors.js'
import type { Usage } from '../../../protocol/log/models.js'
import { openShared } from '../../handler/context/shared.js'
import type { AgentConfig, Budget } from '../config.js'
import { step, type AgentParts, type Run } from '../run.js'
import { inheritedBy, type Cap } from './inheritance.js'

export function capsOf({ session, journal }: AgentParts, { budget }: AgentConfig): Cap[] {
  const { caps } = inheritedBy(session.claim)
  if (budget === undefined) return caps
  const { tokens, scope }: Budget = typeof budget === 'number' ? { tokens: budget } : budget
  if (tokens === Infinity) return caps
  const pool = `budget-${journal.stableId('budget')}`
  return [...caps, scope === 'tree' ? { tokens, pool } : { tokens }]
}

function total({ inputTokens = 0, outputTokens = 0 }: Partial<Usage> = {}): number {
  return inputTokens + outputTokens
}

export async function checkBudget(run: Run, spent = run.result.usage): Promise<void> {
  for (const { tokens, pool } of capsOf(run, run.config)) {
    const used = pool ? await step(run, 'budget', () => usedOf(run, pool)) : total(spent)
    if (used < tokens) continue

    const who = pool ? 'This tree of entities' : 'The run'
    const message = `${who} has used ${used} tokens, and its budget is ${tokens}. Raise budget to allow more.`
    throw new WakelogError('ERR_BUDGET', message)
  }
}

/** Adds tokens to each tree budget. Call it in the model call's step, so they count exactly once. */
export async function charge(run: Run, usage: Partial<Usage> | undefined): Promise<void> {
  // Each entity has a row of its own, so writes never conflict.
  const key = run.session.claim.uid
  for (const { pool } of capsOf(run, run.config)) {
    if (!pool) continue
    const counts = await openCounts(run, pool)
    counts.upsert({ key, tokens: Number(counts.get(key)?.tokens ?? 0) + total(usage) })
  }
}

async function usedOf(run: Run, pool: string): Promise<number> {
  const { toArray } = await openCounts(run, pool)
  return toArray.reduce((sum, { tokens }) => sum + Number(tokens), 0)
}

async function openCounts({ wake }: Run, pool: string) {
  return (await openShared(wake, pool, { counts: {} }, { create: true })).counts
}
