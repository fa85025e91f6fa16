import { doubled } from '../../../support/retry.js'

const LONGEST_PAUSE_MS = 5000

/** How long to leave a failing store alone. The first retry is immediate. */
export function storeBackoffMs(failures: number): number {
  return failures <= 1 ? 0 : doubled(25, failures, LONGEST_PAUSE_MS)
}
