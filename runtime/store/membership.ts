/** What a store that several nodes share offers each of them. */
import type { TypeRef } from '../../protocol/work/claims.js'
import type { StreamRecord } from './records.js'

/** News for the other nodes, which may be lost on the way. */
export interface Hint {
  /**
   * `changed`: these streams were written. `ready`: these entities have work, for their homes to
   * take. `offered`: the same, for any node. `nodes`: a node has come or gone.
   */
  kind: 'changed' | 'ready' | 'offered' | 'nodes'
  streams: number[]
}

/** An entity that no other living node is running. */
export interface Unheld extends TypeRef {
  id: number
  owner: string | null
  /** Its owner's lease ran out. It did not leave. */
  expired: boolean
}

export interface Membership {
  readonly node: string
  readonly leaseMs: number
  /** Extends this node's lease, by the database's clock. Gives the nodes that have one, sorted. */
  renew(): Promise<string[]>
  /** Clears up after dead nodes, and forgets old removals. */
  tidy(): Promise<void>
  /** Those that have work, and all that this node owns. */
  unheld(): Promise<Unheld[]>
  /** The entities of a type that are running on some living node. */
  holders(type: TypeRef): Promise<number[]>
  streams(ids: number[]): Promise<Map<number, StreamRecord>>
  tell(hint: Hint): Promise<void>
  leave(): Promise<void>
}
