const LONGEST_PAUSE_MS = 5000

/** How long to leave a failing store alone. The first retry is immediate. */
export function storeBackoffMs(failures: number): number {
  return failures <= 1 ? 0 : Math.min(25 * 2 ** failures, LONGEST_PAUSE_MS)
}
