import type { Change, Row, StreamEvent } from './events.js'
import { timelineTypes } from './timeline.js'

const openStatuses = new Set(['started', 'streaming', 'args_complete', 'waiting', 'executing'])

/** The changes that end every run, step, text and tool call that these events leave open. */
export function closeUnfinished(
  events: readonly StreamEvent[],
  status: 'failed' | 'cancelled',
): Change[] {
  const finish_reason = status === 'failed' ? 'error' : 'cancelled'
  // Inner rows come first, so that whoever sees a run end has seen the rest.
  const endings: [type: string, fields: Row][] = [
    [timelineTypes.reasoning, { status: 'interrupted' }],
    [timelineTypes.texts, { status: 'interrupted' }],
    [timelineTypes.toolCalls, { status: 'failed', error: `Interrupted: the run was ${status}.` }],
    [timelineTypes.steps, { status, finish_reason }],
    [timelineTypes.runs, { status, finish_reason }],
  ]

  return endings.flatMap(([type, fields]) => {
    const rows = new Map(events.filter((each) => each.type === type).map((e) => [e.key, e.value]))
    return [...rows]
      .filter(([, row]) => openStatuses.has(String(row?.status)))
      .map(([key, row]): Change => ({
        type,
        key,
        operation: 'update',
        value: { ...row, ...fields, ...(type === timelineTypes.texts && shownText(events, key)) },
      }))
  })
}

function shownText(events: readonly StreamEvent[], key: string): Row {
  const deltas = events.filter(
    ({ type, value }) => type === timelineTypes.textDeltas && value?.text_id === key,
  )
  return { text: deltas.map(({ value }) => String(value?.delta)).join('') }
}
