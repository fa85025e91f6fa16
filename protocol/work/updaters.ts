/** The updaters of shared state. They run where the handler runs, and never in the writer. */
import { messageOf, WakelogError } from '../errors.js'
import type { Row } from '../log/events.js'
import type { Effect, SharedWrite } from './commits.js'

/** The `value` that an updater made from the row `base`. */
export type Rebased = { base: Row; value: Row }

export function isUpdate(effect: Effect): effect is SharedWrite {
  return effect.kind === 'shared' && effect.base !== undefined
}

/** Runs each updater on its row of `rows`, or on what the commit itself has written there before. */
export function rerunUpdaters(effects: readonly Effect[], rows: readonly Row[]): Rebased[] {
  const written = new Map<string, Row | undefined>()
  const redone: Rebased[] = []

  for (const effect of effects) {
    if (effect.kind !== 'shared') continue
    const name = JSON.stringify([effect.id, effect.type, effect.key])
    const base = written.get(name) ?? rows[redone.length] ?? {}
    try {
      const value = effect.redo?.(base)
      if (value) redone.push({ base, value })
      written.set(name, value ?? (effect.value as Row | undefined))
    } catch (cause) {
      if (cause instanceof WakelogError) throw cause
      throw new WakelogError('HANDLER_FAILED', messageOf(cause), { cause })
    }
  }
  return redone
}
