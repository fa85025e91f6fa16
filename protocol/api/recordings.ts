import type { Recording } from '../work/claims.js'

/** @internal One page of the wakes that are under way. `cursor` is null on the last. */
export interface RecordingPage {
  /** It may be empty though more pages follow. `inWorker` is set if the type is a worker's. */
  recordings: (Recording & { inWorker?: true })[]
  cursor: string | null
  /** On the first page: how many entities are running, waiting or paused. Some may have no journal. */
  total?: number
}
