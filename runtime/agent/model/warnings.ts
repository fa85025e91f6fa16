import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { JsonObject } from '../../../support/json.js'
import type { Run } from '../run.js'

type Warning = Timeline['runtimeWarnings']

const type = timelineTypes.runtimeWarnings

/** The entity's warnings, including those that the running step has not yet committed. */
export function warningsOf({ journal }: Run): Warning[] {
  return [...journal.scope.rows(type).values()] as Warning[]
}

/** Call it in a step. A key is warned of once: a later call only updates the row's adaptation. */
export function warn(run: Run, key: string, message: string, adaptation?: JsonObject): void {
  const earlier = run.journal.scope.get(type, key)
  if (earlier && !adaptation) return
  const first = { key, message, run_id: run.id, wake_id: run.session.claim.wakeId }
  run.journal.add({ kind: 'write', type, key, value: { ...first, ...earlier, adaptation } })
}
