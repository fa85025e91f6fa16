/** Timeline helpers. They need no React. */
import { TITLE } from '../../protocol/api/tags.js'
import { foldEvent, type Row, type StreamEvent } from '../../protocol/log/events.js'
import type { Timeline } from '../../protocol/log/timeline.js'
import type { LiveTimeline } from '../typed.js'
import { reuse } from './reuse.js'
import { sectionsOf, stateOf } from './sections.js'
import type { ChatTimeline, Section, ChatTimelineOptions } from './types.js'

/** The collections that some events leave: rows by key, by the collection's name. */
export function foldEvents(events: Iterable<StreamEvent>): Map<string, Map<string, Row>> {
  const collections = new Map<string, Map<string, Row>>()
  for (const event of events) foldEvent(collections, event)
  return collections
}

type Readers = WeakMap<LiveTimeline, () => ChatTimeline>

const [readersOfAll, readersOfKept]: [Readers, Readers] = [new WeakMap(), new WeakMap()]

/**
 * An observed entity's timeline as it stands. It is the same object until something changes, and
 * so is each of its sections and items.
 */
export function readTimeline(
  { collections }: { collections: LiveTimeline },
  options?: ChatTimelineOptions,
): ChatTimeline {
  const hideInterrupted = options?.hideInterrupted === true
  const readers = hideInterrupted ? readersOfKept : readersOfAll
  const read = readers.get(collections) ?? createReader(collections, hideInterrupted)
  readers.set(collections, read)
  return read()
}

/** A change to any of these collections rebuilds the sections. */
const structural = [
  'inbox',
  'wakes',
  'outcomes',
  'rewinds',
  'runs',
  'steps',
  'texts',
  'reasoning',
  'toolCalls',
  'errors',
  'runtimeWarnings',
  'compactions',
  'requests',
  'manifests',
  'childStatus',
  'entityStopped',
  'tags',
] as const

/** Streamed text is most of the traffic, so it is added to its item and nothing is built again. */
function createReader(collections: LiveTimeline, hideInterrupted: boolean): () => ChatTimeline {
  const { textDeltas } = collections
  let timeline: ChatTimeline | undefined
  let builtFrom: unknown[] = []
  let fresh: Timeline['textDeltas'][] = []
  /** The place of the last delta that a rebuild included. Its change may still be announced later. */
  let seen = -1

  const placeOf = (key = '') => textDeltas.placeOf(key) ?? -1
  textDeltas.subscribeChanges((changes) => {
    for (const { key, value } of changes) if (placeOf(key) > seen) fresh.push(value)
  })

  return () => {
    const sources = structural.map((name) => collections[name].toArray)
    if (!timeline || sources.some((rows, index) => rows !== builtFrom[index])) {
      timeline = build(collections, sectionsOf(collections, hideInterrupted), timeline)
      builtFrom = sources
      seen = placeOf(textDeltas.toArray.at(-1)?.key)
    } else if (fresh.length > 0) {
      const sections = [...timeline.sections]
      for (const delta of fresh) append(sections, delta)
      timeline = { ...timeline, sections }
    }
    fresh = []
    return timeline
  }
}

function build(
  collections: LiveTimeline,
  sections: Section[],
  before: ChatTimeline | undefined,
): ChatTimeline {
  const { runs, inbox, wakes, manifests, childStatus, requests, tags } = collections
  const entities = manifests.toArray.flatMap(({ kind, entity_url: url, entity_type: type }) =>
    kind === 'child' && typeof url === 'string' && typeof type === 'string'
      ? { url, type, status: childStatus.get(url)?.status }
      : [],
  )
  const open = requests.toArray.filter(({ status }) => status === 'open')
  const withIds = open.map((row) => ({ ...row, id: row.key }))
  return {
    ...reuse(before, { sections, entities, requests: withIds }),
    title: tags.get(TITLE)?.value,
    state: stateOf(sections),
    runs: runs.toArray,
    inbox: inbox.toArray,
    wakes: wakes.toArray,
  }
}

function append(sections: Section[], { text_id, delta }: Timeline['textDeltas']): void {
  for (let index = sections.length - 1; index >= 0; index--) {
    const section = sections[index]
    if (section?.kind !== 'agent_response') continue
    const at = section.items.findIndex(({ kind, key }) => kind === 'text' && key === text_id)
    const item = section.items[at]
    if (item?.kind !== 'text') continue
    // An older page may hold the deltas of a text that is whole already.
    if (item.status !== 'streaming') return

    const items = section.items.with(at, { ...item, text: item.text + delta })
    sections[index] = { ...section, items }
    return
  }
}
