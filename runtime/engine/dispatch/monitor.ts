import type { Claim } from '../../../protocol/work/claims.js'
import type { Effect, Ending } from '../../../protocol/work/commits.js'

/** Told of the engine's work as it happens. It is on the hot path, so it only counts. */
export interface Monitor {
  /** A transaction that wrote something has ended. */
  transacted(milliseconds: number, failed: boolean): void
  /** A commit in the middle of a wake is durable. */
  committed(claim: Claim, effects: readonly Effect[]): void
  /** An execution is over. With no ending it was drained or abandoned, and its wake goes on later. */
  handled(claim: Claim, milliseconds: number, ending?: Ending): void
}
