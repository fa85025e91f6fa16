/** The times of a wake's steps. They are kept in its row, so a step costs no further write. */
import type { StepTime } from '../../../../protocol/work/commits.js'
import type { StepTimes } from '../../../store/records/wakes.js'

/** Each checkpoint writes the row again, so the list must stay short. */
const MOST_KEPT = 100

/** Once the list is full, each new step takes the place of the shortest. */
export function withStepTimes(before: StepTimes | undefined, ended: StepTime[]): StepTimes {
  const kept = [...(before?.kept ?? [])]
  for (const step of ended) {
    if (kept.length === MOST_KEPT) {
      const shortest = Math.min(...kept.map(([, , milliseconds]) => milliseconds))
      const place = kept.findLastIndex(([, , milliseconds]) => milliseconds === shortest)
      kept.splice(place, 1)
    }
    kept.push(step)
  }
  return { kept, count: (before?.count ?? 0) + ended.length }
}
