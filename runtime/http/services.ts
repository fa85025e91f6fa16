import type { TypeInfo } from '../../protocol/entities.js'
import type { Limits } from '../../protocol/limits.js'
import type { Commands } from '../engine/commands.js'
import type { Queries } from '../engine/queries.js'
import type { Patience } from './patience.js'

/** What the routes call. */
export interface Services {
  commands: Commands
  queries: Queries
  types: { list(): TypeInfo[]; describe(name: string): TypeInfo }
  limits: Limits
  patience: Patience
}
