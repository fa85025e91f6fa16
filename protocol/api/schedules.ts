import type { Duration } from '../../support/durations.js'
import type { Json } from '../../support/json.js'

/** When a schedule fires. */
export type When =
  | { cron: string; timezone?: string }
  | { every: Duration }
  | { at: string | number | Date }
  | { after: Duration }

/** A `When` that has been checked, in milliseconds. */
export type Timing =
  { cron: string; timezone: string } | { every: number } | { at: number } | { after: number }

export interface Schedule {
  id: string
  timing: Timing
  payload?: Json
  /** With this it sends the payload as a message, and does not wake its owner. */
  send?: { url: string; type?: string }
}

/** A schedule, as the server lists it. */
export interface ScheduleInfo extends Schedule {
  entityUrl: string
  nextAt: string
}

/** One page of schedules, soonest first. `cursor` is null on the last. */
export interface SchedulePage {
  schedules: ScheduleInfo[]
  cursor: string | null
}
