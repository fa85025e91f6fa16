/** Cluster membership: what a store that several nodes share offers each of them. */
import type { TypeRef } from '../../protocol/work/claims.js'
import type { StreamRecord } from './records/streams.js'

/** A best-effort notification for the other nodes. Polling makes up for one that is lost. */
export interface Hint {
  /**
   * `changed`: these streams were written. `ready`: these entities have work, for their home
   * nodes to take. `offered`: the same, for any node. `nodes`: a node has come or gone.
   */
  kind: 'changed' | 'ready' | 'offered' | 'nodes'
  streams: number[]
}

/** An entity that no other living node is running. */
export interface Unowned extends TypeRef {
  id: number
  priority?: number | null
  owner: string | null
  /** Its owner's lease has expired, as opposed to the owner having left cleanly. */
  expired: boolean
}

export interface Membership {
  readonly node: string
  readonly leaseMs: number
  /** Extends this node's lease, by the database's clock. Gives the nodes that have one, sorted. */
  renew(): Promise<string[]>
  /** Ends the transactions of dead nodes, and prunes old removals. */
  cleanUp(): Promise<void>
  /** The entities that have work and no living owner, and all those that this node owns, by id. */
  unowned(after: number, limit: number): Promise<Unowned[]>
  /** The entities of a type that are running on some living node. */
  holders(type: TypeRef): Promise<number[]>
  streams(ids: number[]): Promise<Map<number, StreamRecord>>
  tell(hint: Hint): Promise<void>
  leave(): Promise<void>
}
