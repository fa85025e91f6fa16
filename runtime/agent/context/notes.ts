/**
 * What the model reads ahead of a run's first message. It is kept on that message's row, so the
 * conversation only ever grows at its end: caches hold, and so does thinking that is bound to it.
 */
import type { AgentConfig } from '../config.js'
import { userMessage, type MessageRow, type Placed } from './conversation.js'

type Notes = NonNullable<AgentConfig['notes']>

const STOPPED =
  '[Your work on the above was stopped before it was done. Do not go on with it unless you are asked to.]'

/** The notes that these rows do not show as they now are. */
export function newNotes(rows: MessageRow[], notes: Notes = {}): Notes | undefined {
  const shown = new Map(rows.flatMap((row) => Object.entries(row.notes ?? {})))
  const fresh = Object.entries(notes).filter(([name, text]) => shown.get(name) !== text)
  return fresh.length > 0 ? Object.fromEntries(fresh) : undefined
}

/** The new notes, but for those that the run's own rows have. A change to one waits for the next run. */
export function lostNotes(
  rows: MessageRow[],
  own: MessageRow[],
  notes: Notes = {},
): Notes | undefined {
  const isLost = ([name]: [string, string]) =>
    !own.some((row) => Object.hasOwn(row.notes ?? {}, name))
  return newNotes(rows, Object.fromEntries(Object.entries(notes).filter(isLost)))
}

/** A row's message, after what goes ahead of it. A note that the agent no longer gives is left out. */
export function withNotes(row: MessageRow, notes: Notes = {}): Placed[] {
  const { key, at, message, after_cancel } = row
  if (!row.notes && !after_cancel) return [{ key, at, ...message }]
  const kept = Object.entries(row.notes ?? {}).filter(([name]) => Object.hasOwn(notes, name))
  // A note that still holds would come back if its row were left out.
  const goesWith = kept.some(([name, text]) => notes[name] !== text) ? key : undefined
  return [
    ...(after_cancel ? [userMessage(STOPPED)] : []),
    ...showNotes(Object.fromEntries(kept)).map((note) => ({ ...note, goesWith })),
    { ...message, key, at },
  ]
}

export function showNotes(notes: Notes = {}): Placed[] {
  const text = Object.values(notes).join('\n').replaceAll('</notes', '&lt;/notes')
  return text ? [userMessage(`<notes>\n${text}\n</notes>`)] : []
}
