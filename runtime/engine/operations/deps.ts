import type { SubjectRef } from '../../../protocol/api/identity.js'
import type { RequestNotice } from '../../../protocol/api/requests.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Handlers } from '../../../protocol/work/claims.js'
import type { Keyring } from '../../store/keyring.js'
import type { EntityRecord, StreamRecord } from '../../store/records/streams.js'
import type { Views } from '../read/views.js'
import type { Draft } from '../write/draft.js'
import type { Touched } from '../write/open-stream.js'

/** The app's `onRequest`. */
export interface RequestListener {
  /** Whether it is told of requests of this kind. */
  wants(kind: string): boolean
  call(request: RequestNotice, signal: AbortSignal): unknown
  remindMs?: number
}

/** What operations need besides their draft. */
export interface OperationDeps {
  limits: Limits
  handlers: Omit<Handlers, 'run'>
  views: Views
  keyring: Keyring
  hooks: readonly OperationHooks[]
  requestListener?: RequestListener
  /** Starts an entity's handler while the batch is still open. */
  dispatchInline(entity: EntityRecord): void
}

/** What a plugin adds to the write path. A hook that is given a draft runs as an operation does. */
export interface OperationHooks {
  /** Called for each stream that an operation has touched. It gives nothing if there is no work. */
  followUp?(draft: Draft, touched: Touched, deps: OperationDeps): Promise<void> | undefined
  /** Called when a stream's `expiry` trigger is due. */
  expire?(draft: Draft, record: StreamRecord): Promise<void>
  /** Removes what a subject has outside its streams, once those are gone. It may be called again. */
  erase?(subject: SubjectRef): Promise<void>
}
