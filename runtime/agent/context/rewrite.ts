/** Shortens the conversation by events that replace or delete its rows. The log keeps them all. */
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import { record, type Run } from '../run.js'
import { conversation, userMessage, type MessageRow } from './conversation.js'
import { tokensOf } from './text.js'

export interface Shortened extends Pick<
  Timeline['compactions'],
  'strategy' | 'summary' | 'model_id' | 'usage' | 'dropped'
> {
  /** What is left of the old rows. They keep their keys, and so their places. */
  rows: MessageRow[]
}

export function tokensOfRows(rows: MessageRow[]): number {
  return tokensOf(rows.map(({ message }) => message))
}

export function latestReply(rows: MessageRow[]): MessageRow | undefined {
  return rows.findLast(({ message }) => message.role === 'assistant')
}

/** A user message with this text, which takes the row's key and place. */
export function asNote({ key, run_id, at }: MessageRow, text: string): MessageRow {
  return { key, run_id, at, message: userMessage(text) }
}

/** The same row, with a text in place of its content. */
export function withText(row: MessageRow, text: string): MessageRow {
  return { ...row, message: { ...row.message, content: [{ type: 'text', text }] } }
}

/** Replaces the `old` rows, and records the compaction. Call it in a step. */
export function rewrite(run: Run, old: MessageRow[], { rows, ...how }: Shortened): void {
  const { view } = run.session
  const all = conversation(view)
  const before = tokensOfRows(all)
  record(run, 'compactions', {
    key: `${run.id}-compaction${view.offset}`,
    run_id: run.id,
    ...how,
    after: latestReply(all)?.key,
    tokens_before: before,
    tokens_after: before - tokensOfRows(old) + tokensOfRows(rows),
  })
  for (const [index, row] of old.entries()) {
    const now = rows[index]
    const change = { type: timelineTypes.modelMessages, key: row.key, operation: 'delete' } as const
    if (!now) run.journal.add({ kind: 'change', change })
    else if (now !== row) record(run, 'modelMessages', now, 'update')
  }
}
