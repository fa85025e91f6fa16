import { reaches } from '../../../protocol/api/identity.js'
import { entityNotFound } from '../../../protocol/errors.js'
import type { EntityRecord, StreamRecord, Target } from '../../store/records/streams.js'

/** The entity that was found at a target. To an end user, another's is as if it were not there. */
export function reached({ path, caller }: Target, found: StreamRecord | undefined): EntityRecord {
  if (found?.kind === 'entity' && reaches(caller, found.subject)) return found
  throw entityNotFound(path)
}
