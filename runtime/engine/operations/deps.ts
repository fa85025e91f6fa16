import type { Limits } from '../../../protocol/limits.js'
import type { Handlers } from '../../../protocol/work/claims.js'
import type { EntityRecord } from '../../store/records.js'
import type { Views } from '../read/views.js'

/** What operations need besides their draft. */
export interface Rules {
  limits: Limits
  handlers: Omit<Handlers, 'run'>
  views: Pick<Views, 'current'>
  /** Starts an entity's handler while the batch is still open. */
  hurry(entity: EntityRecord): void
}
