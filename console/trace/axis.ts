/** The waterfall's axis of time. An approval may take a day, so long waits are drawn short. */
import type { Span } from './spans.js'

interface Stretch {
  start: number
  end: number
}

export interface Axis {
  /** In milliseconds, waits included. */
  length: number
  /** Where a span that still goes on is drawn to. */
  now: number
  /** The waits that are drawn short. */
  folds: Stretch[]
  place(stretch: Stretch): { left: string; width: string }
}

const SHORTEST_FOLD_MS = 5000

/** A fold is drawn this long, as a share of the time that is not folded. */
const FOLD_SHARE = 0.12

export function axisOf(spans: Span[], now: number): Axis {
  const edges = [...spans, ...spans.flatMap(({ waits = [] }) => waits)].flatMap(
    ({ start, end = now }) => [start, Math.max(start, end)],
  )
  const times = [...new Set(edges)].sort((a, b) => a - b)
  const [first = 0] = times
  const length = (times.at(-1) ?? first) - first

  const folds = times
    .map((start, index) => ({ start, end: times[index + 1] ?? start }))
    .filter((each) => each.end - each.start >= SHORTEST_FOLD_MS && isWait(each, spans))
  const unfolded = folds.reduce((left, { start, end }) => left - (end - start), length)
  const foldMs = Math.max(1, unfolded * FOLD_SHARE)

  const drawnAt = (time: number) =>
    folds
      .filter(({ end }) => end <= time)
      .reduce((at, { start, end }) => at - (end - start) + foldMs, time - first)
  const percent = (drawn: number) => `${(100 * drawn) / Math.max(1, drawnAt(first + length))}%`

  return {
    length,
    now,
    folds,
    place: ({ start, end }) => ({
      left: percent(drawnAt(start)),
      width: percent(drawnAt(end) - drawnAt(start)),
    }),
  }
}

/** Whether every wake was only waiting. Plain code and a step that has yet to end have no span. */
function isWait(stretch: Stretch, spans: Span[]): boolean {
  const overlaps = ({ start, end = Infinity }: Pick<Span, 'start' | 'end'>) =>
    start < stretch.end && end > stretch.start
  return spans.every((span) => !span.waits || !overlaps(span) || span.waits.some(overlaps))
}
