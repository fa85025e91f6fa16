import type { View } from '../../../protocol/log/view.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { Views } from '../read/views.js'
import type { Draft } from '../write/draft.js'

/** A stream's view, with the draft's events so far. The cache owns it, so do not keep it. */
export async function currentView(draft: Draft, record: StreamRecord, views: Views): Promise<View> {
  const view = await views.take(record.id, record.head, draft.tail(record))
  const { batch } = draft
  // Only shared state gets its snapshot here. An entity's is taken between its wakes.
  if (record.kind === 'shared') views.saveIfDue(record.id, view, () => batch.failure !== undefined)
  views.keep(record.id, view)
  return view
}
