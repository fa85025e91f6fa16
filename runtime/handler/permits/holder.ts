import type { Limit, Overload } from '../../../protocol/work/permits.js'
import type { Call, Caller } from '../journal/call.js'

/**
 * - `idle`: the engine has nothing for it.
 * - `asking`: its request is being committed.
 * - `queued`: it waits for its turn.
 * - `called`: it has been told to ask again.
 */
type HolderState = 'idle' | 'asking' | 'queued' | 'called' | 'held'

/** Work under a limit: a wake, a step, or one more request that a running step makes. */
export class Holder {
  state: HolderState = 'idle'
  /** The number of its latest request. */
  request = 0
  /** Something has been kept back for want of its permit since the last requests were made. */
  isWanted = false
  /** It has begun, so a further permit only resumes it. */
  isUnderWay = false
  /** Its permit has come with a start, which a step that makes requests has for the first. */
  hasUnusedStart = false
  /** The work inside it that has its place just now. */
  borrower?: Holder
  overloaded?: Overload
  /** Of a step. */
  call?: Call
  /** Of a wake, once its handler has been called. */
  root?: Caller
  /** Of a request, which waits in memory. */
  onHeld?: () => void

  constructor(
    /** The key of its wait. */
    readonly key: string,
    readonly limit: Limit,
    /** The nearest work around it that has a limit. */
    readonly outer?: Holder,
  ) {}

  /** Its own code, once that has been entered. */
  get caller(): Caller | undefined {
    return this.root ?? this.call?.inner
  }

  /** The work around it that has a place under the same key. Waiting for another could deadlock. */
  get lender(): Holder | undefined {
    const { key, shared, concurrency } = this.limit
    if (concurrency === undefined) return undefined
    return this.outer
      ?.chain()
      .findLast(({ limit }) => limit.key === key && limit.shared === shared && limit.concurrency)
  }

  /** Whether it can do nothing until the engine calls it, or a sibling returns the lender's place. */
  get isBlocked(): boolean {
    return this.state === 'queued' || (this.lender?.borrower ?? this) !== this
  }

  /** This one and those around it, outermost first. */
  chain(): Holder[] {
    return [...(this.outer?.chain() ?? []), this]
  }
}
