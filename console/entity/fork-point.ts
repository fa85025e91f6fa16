/** A fork starts where a wake has ended, and the slider may stand anywhere. */
import { collectionOf, type StreamEvent, type Timeline } from 'wakelog/client'
import { describeCause } from '../format.js'
import { numberOf } from './use-events.js'

export interface ForkPoint {
  /** The id of the wake, what it was about, and where it ended. */
  message: string
  cause?: string
  offset: number
  /** How many changes to the state lie between that and the offset that was asked for. */
  changes: number
}

/** The end before the offset, unless only the one after it has the state that the offset has. */
export function forkPoint(
  events: StreamEvent[],
  { offset, trimmedTo, declared }: { offset: number; trimmedTo: number; declared: string[] },
): ForkPoint | undefined {
  const changes = events.filter((event) => isState(event, declared)).map(numberOf)
  function pointAt(end: StreamEvent | undefined): ForkPoint | undefined {
    if (!end) return undefined
    const [from, to] = [Math.min(offset, numberOf(end)), Math.max(offset, numberOf(end))]
    const cause = events.find((event) => event.key === end.key && isCause(event))?.value
    return {
      message: end.key,
      cause: cause && describeCause(cause as Timeline['inbox' | 'wakes']),
      offset: numberOf(end),
      changes: changes.filter((number) => number > from && number <= to).length,
    }
  }

  // The server knows only the last end of a wake that has been retried.
  const outcomes = events.filter((event) => event.type === 'outcome' && numberOf(event) > trimmedTo)
  const last = new Map(outcomes.map((event) => [event.key, event]))
  const ends = outcomes.filter((event) => last.get(event.key) === event && endsWake(event))
  const before = pointAt(ends.findLast((end) => numberOf(end) <= offset))
  const after = pointAt(ends.find((end) => numberOf(end) > offset))
  return before?.changes !== 0 && after?.changes === 0 ? after : (before ?? after)
}

function endsWake({ value }: StreamEvent): boolean {
  return !value?.withdrawn && ['completed', 'failed', 'cancelled'].includes(String(value?.status))
}

const isCause = (event: StreamEvent) => ['inbox', 'wakes'].includes(collectionOf(event))

/** The type may no longer declare a collection, or its worker may never have connected. */
function isState(event: StreamEvent, declared: string[]): boolean {
  return event.type.startsWith('state:') || declared.includes(collectionOf(event))
}
