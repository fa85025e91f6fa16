/** `limits.stateBytes`. Only growth is refused, so state that is over the limit can always shrink. */
import { overLimit, type Limits } from '../../../protocol/limits.js'
import { builtIns } from '../../../protocol/log/collections.js'
import type { View } from '../../../protocol/log/view.js'
import type { Effect } from '../../../protocol/work/commits.js'
import { sizeOf } from '../../../support/json.js'

export function growthOf(before: object | undefined, after: object | undefined): number {
  return (after ? sizeOf(after) : 0) - (before ? sizeOf(before) : 0)
}

export function checkGrowth(what: string, bytes: number, growth: number, limits: Limits): void {
  if (growth <= 0 || bytes + growth <= limits.stateBytes) return
  throw overLimit(`${what} would grow to about ${bytes + growth} bytes`, 'stateBytes', limits)
}

/** Checks a commit's writes of an entity's own rows against its view. */
export function checkOwnState(
  url: string,
  view: View,
  effects: readonly Effect[],
  limits: Limits,
): void {
  let most = 0
  for (const each of effects) if (each.kind === 'change') most += sizeOf(each.change.value)
  // Most commits would fit even if they replaced nothing.
  if (most === 0 || view.bytes + most <= limits.stateBytes) return

  const written = new Map<string, object | undefined>()
  let growth = 0
  for (const each of effects) {
    if (each.kind !== 'change' || builtIns.has(each.change.type)) continue
    const { type, key, value } = each.change
    const name = JSON.stringify([type, key])
    growth += growthOf(written.has(name) ? written.get(name) : view.rows(type).get(key), value)
    written.set(name, value)
  }
  checkGrowth(`The state of ${url}`, view.stateBytes, growth, limits)
}
