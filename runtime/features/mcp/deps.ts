import type { Clock } from '../../../support/clock.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Logger } from '../../../support/logger.js'
import type { McpConfig } from './config/config.js'

/** What every part of a registry shares. */
export interface Surroundings {
  config: McpConfig
  clock: Clock
  logger: Logger
  limits: Limits
  /** Where commands run, and what `${workspaceRoot}` stands for. */
  workingDirectory: string
  /** The server's own, once it listens. */
  url: string
}
