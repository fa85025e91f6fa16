/** What the engine needs to know of a wake's events when the wake ends. These are pure functions. */
import type { Failure } from '../errors.js'
import { builtIns } from './collections.js'
import type { Change, Row, StreamEvent } from './events.js'
import { timelineTypes, type Timeline, type TimelineName } from './timeline.js'
import type { FinishedChild, WaitingRow } from './wakes.js'

const openStatuses = new Set(['started', 'streaming', 'args_complete', 'waiting', 'executing'])

const closers = [...builtIns.values()]
  .flatMap(({ type, close }) => (close ? { type, ...close } : []))
  .sort((a, b) => a.order - b.order)

const typesReadAtEnd = new Set([
  ...closers.map(({ type }) => type),
  timelineTypes.textDeltas,
  timelineTypes.errors,
])

/** Whether the functions below look at events of this type. */
export function isReadAtEnd(type: string): boolean {
  return typesReadAtEnd.has(type)
}

/** The changes that close every row that these events leave unfinished. */
export function closeUnfinished(
  events: readonly StreamEvent[],
  status: 'failed' | 'cancelled',
): Change[] {
  const ofType = (type: string) => events.filter((event) => event.type === type)
  const written = (type: string) => ofType(type).map(({ value = {} }) => value)
  const wake = { status, written }

  return closers.flatMap(({ type, fields }) =>
    [...latestRows(ofType(type))]
      .filter(([, row]) => openStatuses.has(String(row?.status)) && !isInBackground(row))
      .map(([key, row]) => ({
        type,
        key,
        operation: 'update',
        value: { ...row, ...fields(wake, key) },
      })),
  )
}

/** Whether a row waits for a request that outlives its wake. */
export function isInBackground(row: Row | undefined): boolean {
  return row?.background === true && row.status === 'waiting'
}

export function closes({ type, key, value }: Change, row: WaitingRow): boolean {
  return (
    type === row.type &&
    key === row.key &&
    !openStatuses.has(String((value as Row | undefined)?.status))
  )
}

/** The change that closes such a row, when nothing will come of its request. */
export function closeWaiting(
  { type, key, value }: WaitingRow,
  status: 'failed' | 'cancelled',
): Change {
  const fields = builtIns.get(type)?.close?.fields({ status, written: () => [] }, key)
  return { type, key, operation: 'update', value: { ...value, background: undefined, ...fields } }
}

/** A piece of work that has ended, as parents and observers are told of it. */
export interface Summary {
  status: FinishedChild['run_status']
  text: string
  error?: Failure
}

/** One summary for each run in these events. */
export function summarise(events: readonly StreamEvent[]): Summary[] {
  if (!events.some(({ type }) => type === timelineTypes.runs)) return []

  function rows<Name extends TimelineName>(name: Name): Timeline[Name][] {
    const own = events.filter(({ type, value }) => type === timelineTypes[name] && value)
    return [...latestRows(own).values()] as Timeline[Name][]
  }

  const texts = new Map<string | undefined, string[]>()
  for (const { run_id, status, text = '' } of rows('texts')) {
    if (status !== 'completed') continue
    if (!texts.has(run_id)) texts.set(run_id, [])
    texts.get(run_id)?.push(text)
  }
  const errors = new Map(rows('errors').map((error) => [error.run_id, error]))

  return rows('runs').map(({ key, status }) => {
    const error = status === 'failed' && errors.get(key)
    return {
      status: status === 'started' ? 'cancelled' : status,
      text: texts.get(key)?.join('\n\n') ?? '',
      error: error ? { code: error.error_code, message: error.message } : undefined,
    }
  })
}

function latestRows(events: readonly StreamEvent[]): Map<string, Row | undefined> {
  return new Map(events.map(({ key, value }) => [key, value]))
}
