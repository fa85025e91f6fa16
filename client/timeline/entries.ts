/** The rows of several collections, as one list in the order of the conversation. */
import type { Usage } from '../../protocol/log/models.js'
import type { PendingRetry, Timeline } from '../../protocol/log/timeline.js'
import type { LiveTimeline } from '../typed.js'
import { contentOf } from './content.js'
import type { MessageSection, ResponseItem, ToolCallItem, WakeSection } from './types.js'

/** Something that happened in a wake. With no more fields, it only shows that the wake was at work. */
export interface Entry {
  wakeId: string
  place: number
  /** The entry that opens the wake. The wake of a spawn has no section. */
  opens?: boolean
  cause?: MessageSection | WakeSection
  item?: ResponseItem
  usage?: Usage
  warning?: string
  retry?: PendingRetry
}

/** Added to the place of a message that is still queued, so that it sorts after everything else. */
const QUEUED = 2 ** 50

export function entriesOf(timeline: LiveTimeline): Entry[] {
  const work = workOf(timeline)
  const begun = new Map<string, number>()
  for (const { wakeId, place } of work) {
    begun.set(wakeId, Math.min(place, begun.get(wakeId) ?? place))
  }

  const { inbox, wakes, outcomes } = timeline
  const ids = new Set([inbox, wakes, outcomes].flatMap(({ toArray }) => toArray.map(keyOf)))
  const kept = [...ids].filter((wakeId) => !outcomes.get(wakeId)?.withdrawn)
  const openings = kept.map((wakeId): Entry => {
    // A short wake commits its work first and its outcome last.
    const place = Math.min(
      outcomes.placeOf(wakeId) ?? QUEUED + (inbox.placeOf(wakeId) ?? 0),
      begun.get(wakeId) ?? Infinity,
    )
    return { wakeId, place, opens: true, cause: causeOf(timeline, wakeId) }
  })
  const entries = [...openings, ...work].sort((a, b) => a.place - b.place)
  return withoutRewound(timeline, entries)
}

/** A message that is not loaded is older than all that is, so its rewind takes all before it. */
function withoutRewound({ rewinds }: LiveTimeline, entries: Entry[]): Entry[] {
  return rewinds.toArray.reduceRight((kept, { key, to, through }) => {
    // An app's own collection may have this name.
    if (through === undefined) return kept
    const from = entries.find(({ wakeId }) => wakeId === to)?.place ?? -Infinity
    const until = rewinds.placeOf(key) ?? 0
    return kept.filter(({ place }) => place < from || place > until)
  }, entries)
}

const keyOf = ({ key }: { key: string }) => key

function causeOf(timeline: LiveTimeline, key: string): Entry['cause'] {
  const wake = timeline.wakes.get(key)
  if (wake) return { kind: 'wake', key, timestamp: wake.timestamp, payload: wake }

  const message = timeline.inbox.get(key)
  if (!message) return undefined
  const { from, sentBy, payload, timestamp, message_type: type, mode } = message
  const unhandled = timeline.entityStopped.size > 0 ? 'cancelled' : 'queued'
  const status = timeline.outcomes.get(key)?.status ?? unhandled
  const content = contentOf(payload)
  return {
    kind: 'user_message',
    key,
    from,
    sentBy,
    ...content,
    timestamp,
    payload,
    type,
    mode,
    status,
  }
}

type WorkName =
  | 'runs'
  | 'steps'
  | 'texts'
  | 'reasoning'
  | 'toolCalls'
  | 'errors'
  | 'runtimeWarnings'
  | 'compactions'

function workOf(timeline: LiveTimeline): Entry[] {
  const entries: Entry[] = []
  function add<Name extends WorkName>(
    name: Name,
    describe: (row: Timeline[Name]) => Partial<Entry>,
  ): void {
    const collection: LiveTimeline[Name] = timeline[name]
    for (const row of collection.toArray) {
      const { wake_id, run_id = '' }: { key: string; wake_id?: string; run_id?: string } = row
      const wakeId = wake_id ?? timeline.runs.get(run_id)?.wake_id
      const place = collection.placeOf(row.key) ?? 0
      if (wakeId !== undefined) entries.push({ wakeId, place, ...describe(row) })
    }
  }

  const streamed = streamedTexts(timeline)
  const howEnded = stopsOf(timeline)
  add('runs', ({ status, retry }) => ({ retry: status === 'started' ? retry : undefined }))
  add('steps', ({ usage }) => ({ usage }))
  add('texts', (row) => {
    const { key, status, text = streamed.get(key) ?? '' } = row
    return { item: { kind: 'text', key, text, status, ...howEnded(row) } }
  })
  add('reasoning', (row) => {
    const { key, status, text } = row
    return { item: { kind: 'reasoning', key, text, status, ...howEnded(row) } }
  })
  add('toolCalls', (row) => ({ item: toolCallItem(row) }))
  add('errors', ({ message }) => ({ warning: message }))
  add('runtimeWarnings', ({ key, message, wake_id }) => {
    // A later wake may take a warning's row over, and the row then still has its first place.
    const places = [timeline.runtimeWarnings.placeOf(key), timeline.outcomes.placeOf(wake_id)]
    return { warning: message, place: Math.max(...places.map((place) => place ?? 0)) }
  })
  add('compactions', ({ dropped }) => ({
    warning: dropped
      ? `To fit the model's window, ${dropped} earlier messages are left out.`
      : undefined,
  }))
  return entries
}

/** Tells the last attempt of a cancelled run from those that a crash or an error cut off before it. */
function stopsOf({ runs, texts, reasoning, toolCalls }: LiveTimeline) {
  const lastOf = new Map<string, { place: number; step?: string }>()
  for (const collection of [texts, reasoning, toolCalls]) {
    for (const row of collection.toArray) {
      if (runs.get(row.run_id)?.status !== 'cancelled') continue
      const place = collection.placeOf(row.key) ?? 0
      const step = 'tool_name' in row ? row.key : row.step_id
      if (place >= (lastOf.get(row.run_id)?.place ?? 0)) lastOf.set(row.run_id, { place, step })
    }
  }
  return ({ run_id, step_id, status }: Timeline['texts']) => {
    const last = lastOf.get(run_id)
    return status === 'interrupted' && last && last.step === step_id ? { isStopped: true } : {}
  }
}

/** The texts that are only in their deltas so far. */
function streamedTexts({ texts, textDeltas }: LiveTimeline): Map<string, string> {
  const unfinished = texts.toArray.filter(({ text }) => text === undefined)
  const streamed = new Map(unfinished.map(({ key }) => [key, '']))
  for (const { text_id, delta } of streamed.size > 0 ? textDeltas.toArray : []) {
    const text = streamed.get(text_id)
    if (text !== undefined) streamed.set(text_id, text + delta)
  }
  return streamed
}

function toolCallItem(row: Timeline['toolCalls']): ToolCallItem {
  // The public view leaves out the arguments of most tools.
  const { key, args = {}, status, details, progress } = row
  return {
    kind: 'tool_call',
    key,
    toolCallId: row.tool_call_id,
    toolName: row.tool_name,
    args,
    status,
    result: row.result ?? row.error,
    isError: status === 'failed',
    isDenied: row.denied,
    isStopped: row.stopped,
    approvedBy: row.approved_by,
    details,
    progress,
    durationMs: row.duration_ms,
  }
}
