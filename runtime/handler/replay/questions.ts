/** Comparing what a wait asks on a replay with what was asked. */
import type { Fields } from '../../../protocol/work/commits.js'
import { tryParseJson } from '../../../support/json.js'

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

/**
 * Whether a field holds a time that has moved on as the clock has. Two runs of the code can agree
 * on such a field, if it counts seconds or days.
 */
export function followsClock(before = '', now = '', elapsedMs: number): boolean {
  const [old, current] = [before, now].map(toTime)
  if (!old || !current || current.time <= old.time) return false
  return Math.abs(current.time - old.time - elapsedMs) < old.stepMs + SLACK_MS
}

function toTime(text: string): { time: number; stepMs: number } | undefined {
  const value = tryParseJson(text)
  if (typeof value === 'number' && value > 1e9)
    return value > 1e11 ? { time: value, stepMs: 1 } : { time: value * 1000, stepMs: 1000 }
  const time = typeof value === 'string' && /^\d{4}-\d\d-\d\d/.test(value) ? Date.parse(value) : NaN
  if (Number.isNaN(time)) return undefined
  return { time, stepMs: String(value).length === 10 ? DAY_MS : 60_000 }
}
