/** Comparing what a wait asks on a replay with what was asked. */
import type { Fields } from '../../../../protocol/work/commits.js'
import { tryParseJson } from '../../../../support/json.js'
import { digestOf, steadyPart } from '../../journal/marks.js'

const DAY_MS = 86_400_000
const SLACK_MS = 5000

export function differingFields(before: Fields = {}, now: Fields = {}): string[] {
  return Object.keys({ ...before, ...now }).filter((path) => before[path] !== now[path])
}

/** Such as `payload.amount was 110, and is 505`. */
export function describeChanges(paths: string[], before: Fields = {}, now: Fields = {}): string[] {
  const show = (text = 'missing') => (text.startsWith('#') ? 'a long value' : text)
  return paths.map((path) =>
    show(before[path]) === show(now[path])
      ? `${path} has changed`
      : `${path} was ${show(before[path])}, and is ${show(now[path])}`,
  )
}

/** Whether two fields are the same but for the times, random numbers and UUIDs in them. */
export function isSameText(one = '', other = ''): boolean {
  const steady = (field: string) =>
    steadyPart(field.startsWith('#') ? field.slice(1) : digestOf(field))
  return steady(one) === steady(other)
}

/**
 * Whether a field held the time `then`, and now holds the present `time`. Two runs of the code can agree
 * on such a field, if it counts seconds or days.
 */
export function followsClock(before = '', now = '', then: number, time: number): boolean {
  const [old, current] = [before, now].map(toTime)
  if (!old || !current || current.time <= old.time) return false
  const isNear = (value: number, clock: number) => Math.abs(clock - value) < old.stepMs + SLACK_MS
  return isNear(old.time, then) && isNear(current.time, time)
}

function toTime(text: string): { time: number; stepMs: number } | undefined {
  const value = tryParseJson(text)
  if (typeof value === 'number' && value > 1e9)
    return value > 1e11 ? { time: value, stepMs: 1 } : { time: value * 1000, stepMs: 1000 }
  const time = typeof value === 'string' && /^\d{4}-\d\d-\d\d/.test(value) ? Date.parse(value) : NaN
  if (Number.isNaN(time)) return undefined
  return { time, stepMs: String(value).length === 10 ? DAY_MS : 60_000 }
}
