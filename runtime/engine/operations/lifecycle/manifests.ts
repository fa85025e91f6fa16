/** The rows in which an entity's stream shows what it has spawned, observes and has scheduled. */
import type { JsonObject } from '../../../../support/json.js'
import { timelineChange, timelineTypes } from '../../../../protocol/log/timeline.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'

export function putManifest(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  fields: JsonObject & { kind: string },
  isNew = true,
): void {
  draft.append(entity, timelineChange('manifests', { ...fields, key }, isNew ? 'insert' : 'update'))
}

export function deleteManifest(draft: Draft, entity: EntityRecord, key: string): void {
  draft.append(entity, { type: timelineTypes.manifests, key, operation: 'delete' })
}
