import type { Clock } from '../../support/clock.js'
import type { TypeInfo } from '../../protocol/api/entities.js'
import type { FileStore } from '../../protocol/api/files.js'
import type { IncomingWebhook } from '../features/webhooks/config.js'
import type { Limits } from '../../protocol/limits.js'
import type { TypeRef } from '../../protocol/work/claims.js'
import type { Commands } from '../engine/operations/commands.js'
import type { Lists } from '../engine/read/lists.js'
import type { GeneralStreams } from '../features/streams/general-streams.js'
import type { Queries } from '../engine/read/queries.js'
import type { Tokens } from './access/tokens.js'
import type { LongPolls } from './long-polls.js'
import type { Socket } from './sockets/sockets.js'
import type { McpService } from '../features/mcp/routes.js'

/** What the routes call. */
export interface Services {
  commands: Commands
  queries: Queries
  lists: Lists
  streams: GeneralStreams
  tokens: Tokens
  clock: Clock
  files?: FileStore
  backup: () => AsyncIterable<Uint8Array>
  types: {
    list(workspace: string): Promise<TypeInfo[]>
    describe(type: TypeRef): Promise<TypeInfo>
    delete(type: TypeRef): Promise<void>
  }
  workers: { accept(workspace: string, socket: Socket): void }
  health: { check(): Promise<string> }
  metrics: { text(): Promise<string> }
  limits: Limits
  longPolls: LongPolls
  mcp: McpService
  webhooks?: Record<string, IncomingWebhook>
}
