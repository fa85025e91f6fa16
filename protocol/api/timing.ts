/** The arithmetic of schedules. */
import { CronExpressionParser, type CronExpression } from 'cron-parser'
import { parseDuration } from '../values.js'
import { messageOf, quote, WakelogError } from '../errors.js'
import { isObject } from '../../support/json.js'
import type { Timing } from './schedules.js'
import { unknownKey } from '../../support/suggest.js'

const forms = ['cron', 'every', 'at', 'after']

/** Counting missed cron ticks takes time, so it stops here. */
const MOST_TICKS_COUNTED = 10_000

export function parseTiming(when: unknown): Timing {
  const given = isObject(when) ? forms.filter((form) => when[form] !== undefined) : []
  if (!isObject(when) || given.length !== 1) {
    throw invalid(`${quote(when)} is not a schedule. Give one of: ${forms.join(', ')}.`)
  }
  const unknown = unknownKey(when, given[0] === 'cron' ? [...forms, 'timezone'] : forms)
  if (unknown) throw invalid(`The schedule has an ${unknown}`)

  if (when.cron !== undefined) return parseCron(when.cron, when.timezone ?? 'UTC')
  if (when.at !== undefined) return { at: parseTime(when.at) }
  if (when.after !== undefined) return { after: parseDuration(when.after, '"after"') }
  const every = parseDuration(when.every, '"every"')
  if (every === 0) throw invalid('"every" is 0. Give a duration of at least 1 ms.')
  return { every }
}

function parseCron(cron: unknown, timezone: unknown): Timing {
  try {
    if (typeof timezone !== 'string') throw new TypeError()
    new Intl.DateTimeFormat('en', { timeZone: timezone })
  } catch {
    throw invalid(`${quote(timezone)} is not a time zone. Use a name such as Europe/Berlin or UTC.`)
  }
  try {
    // The parser would fill in missing fields, and so hide a mistake.
    if (typeof cron !== 'string' || !/^(@\w+|\S+(\s+\S+){4,5})$/.test(cron.trim())) {
      throw new Error('it needs five fields, or six with seconds first')
    }
    const timing = { cron: cron.trim(), timezone }
    ticksAfter(timing, Date.now()).next()
    return timing
  } catch (error) {
    throw invalid(
      `${quote(cron)} is not a cron expression: ${messageOf(error)}. Write it like "0 9 * * 1-5".`,
    )
  }
}

function parseTime(at: unknown): number {
  // Text with no zone would mean another moment on another machine.
  const hasZone = typeof at === 'string' && /^\d{4}-\d\d-\d\d[T ].*(Z|[+-]\d\d:?\d\d)$/i.test(at)
  const time =
    hasZone || typeof at === 'number' || at instanceof Date ? new Date(at).getTime() : NaN
  if (!Number.isNaN(time)) return time
  throw invalid(
    `${quote(at)} is not a time. Give a Date, or text with a zone such as 2030-01-31T09:00:00Z.`,
  )
}

function invalid(message: string): WakelogError {
  return new WakelogError('INVALID_SCHEDULE', message)
}

function ticksAfter(
  { cron, timezone }: { cron: string; timezone: string },
  time: number,
): CronExpression {
  return CronExpressionParser.parse(cron, { currentDate: time, tz: timezone, hashSeed: cron })
}

export function firstTick(timing: Timing, now: number): number {
  if ('cron' in timing) return ticksAfter(timing, now).next().getTime()
  if ('at' in timing) return timing.at
  return now + ('every' in timing ? timing.every : timing.after)
}

/** Merges the ticks from `due` up to `now` into the last of them. The others count as missed. */
export function foldTicks(
  timing: Timing,
  due: number,
  now: number,
): { last: number; missed: number; next?: number } {
  if ('every' in timing) {
    const missed = Math.floor((now - due) / timing.every)
    const last = due + missed * timing.every
    return { last, missed, next: last + timing.every }
  }
  if (!('cron' in timing)) return { last: due, missed: 0 }

  const ticks = ticksAfter(timing, due)
  for (let last = due, missed = 0; missed < MOST_TICKS_COUNTED; missed++) {
    const next = ticks.next().getTime()
    if (next > now) return { last, missed, next }
    last = next
  }
  const last = ticksAfter(timing, now + 1)
    .prev()
    .getTime()
  return { last, missed: MOST_TICKS_COUNTED, next: firstTick(timing, now) }
}
