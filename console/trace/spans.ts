/** An entity's events as spans of time: its wakes, and the calls in each. */
import {
  collectionOf,
  type StepTiming,
  type StreamEvent,
  type Timeline,
  type TimelineName,
  type Usage,
} from 'wakelog/client'
import { describeCause } from '../format.js'

export interface Span {
  key: string
  kind: 'wake' | 'model' | 'tool' | 'request' | 'step'
  label: string
  status: string
  start: number
  /** Missing while it goes on. */
  end?: number
  usage?: Usage
  /** Its row in the timeline. */
  row: object
  /** Of a wake: the times in which it did nothing but wait. The last may have no end yet. */
  waits?: { start: number; end?: number }[]
}

export interface WakeSpan extends Span {
  /** The sender of its message, or the source of the wake. */
  from?: string
  /** When its message or wake arrived. */
  arrived: number
  calls: Span[]
  waits: NonNullable<Span['waits']>
}

type TimelineEvent = { [Name in TimelineName]: { name: Name; row: Timeline[Name] } }[TimelineName]

const endings = new Set(['completed', 'failed', 'cancelled', 'answered', 'expired'])

/** An event has only its commit's time, so a short wake is assumed to start as early as it could. */
export function wakesOf(events: StreamEvent[]): WakeSpan[] {
  const causes = new Map<string, Pick<WakeSpan, 'label' | 'from' | 'arrived'>>()
  const wakes = new Map<string, WakeSpan>()
  const calls = new Map<string, Span>()
  /** Calls with no wake yet: in a wake's first commit, they may come before its outcome row. */
  let unclaimed: Span[] = []
  let current: WakeSpan | undefined
  let idleSince = 0

  for (const event of events) {
    if (!event.value) continue
    const { key } = event
    const time = Date.parse(event.headers.timestamp)
    const change = { name: collectionOf(event), row: event.value } as TimelineEvent
    const cause = causeIn(change)
    if (cause) causes.set(key, { ...cause, arrived: time })
    if (change.name === 'entityCreated') idleSince = time

    const call = callIn(change)
    if (call) {
      const id = `${call.kind} ${key}`
      const span = calls.get(id) ?? { ...call, key: id, start: time }
      if (!calls.has(id)) (current?.calls ?? unclaimed).push(span)
      // A tool's span starts when it executes, not while it is queued or awaits approval.
      if (call.status === 'executing' && span.status !== 'executing') span.start = time
      calls.set(id, Object.assign(span, call, { end: endings.has(call.status) ? time : undefined }))
    }

    if (change.name !== 'outcomes') continue
    const { row } = change
    // A steering message has an outcome too, inside the wake that took it in.
    if (current && current.key !== key) continue
    const { label = 'Spawned', from, arrived = idleSince } = causes.get(key) ?? {}
    const start = Math.max(arrived, idleSince)
    const origin = { label, from, arrived }
    const fresh: WakeSpan = {
      key,
      kind: 'wake',
      ...origin,
      start,
      status: '',
      row,
      calls: [],
      waits: [],
    }
    const wake = Object.assign(wakes.get(key) ?? fresh, { status: row.status, row })
    wake.calls.push(...unclaimed)
    noteWaits(wake, time)
    wake.end = endings.has(row.status) ? time : undefined
    wakes.set(key, wake)

    unclaimed = []
    current = row.status === 'running' || row.status === 'waiting' ? wake : undefined
    if (!current) idleSince = time
  }
  return [...wakes.values()]
}

export function stepSpan(step: StepTiming, index: number): Span {
  const { name: label, status, startedAt, durationMs } = step
  const start = Date.parse(startedAt)
  return {
    key: `step ${index}`,
    kind: 'step',
    label,
    status,
    start,
    end: start + durationMs,
    row: step,
  }
}

/** A wake that had ended has been retried, and the time between is a wait too. */
function noteWaits({ waits, status, end }: WakeSpan, time: number): void {
  if (end !== undefined) waits.push({ start: end })
  const last = waits.at(-1)
  const isOpen = last !== undefined && last.end === undefined
  if (status === 'waiting' && !isOpen) waits.push({ start: time })
  else if (isOpen && status !== 'waiting' && status !== 'queued') last.end = time
}

function causeIn({ name, row }: TimelineEvent): Pick<WakeSpan, 'label' | 'from'> | undefined {
  if (name !== 'inbox' && name !== 'wakes') return undefined
  return { label: describeCause(row), from: name === 'inbox' ? row.from : row.source }
}

function callIn({ name, row }: TimelineEvent): Omit<Span, 'key' | 'start'> | undefined {
  if (name === 'toolCalls') return { kind: 'tool', label: row.tool_name, status: row.status, row }
  if (name === 'steps') {
    const { model_id, model_provider, status, usage } = row
    return { kind: 'model', label: model_id || model_provider, status, usage, row }
  }
  if (name !== 'requests') return undefined
  const status = row.status === 'open' ? 'waiting' : row.status
  return { kind: 'request', label: row.kind, status, row }
}
