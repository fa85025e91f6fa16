/** Handles on other entities. */
import type { EntityStatus } from '../../../protocol/api/entities.js'
import { defaultEventType, type Row } from '../../../protocol/log/events.js'
import { clone } from '../../../support/json.js'
import { timelineNames } from '../../../protocol/log/timeline.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { View } from '../../../protocol/log/view.js'
import { Rows } from './collections.js'
import type { SendOptions, TimelineCollections } from '../../authoring/context.js'
import type { ReadCollection, Untyped, WakeCauseEvent } from '../define/definition.js'
import type { Journal } from '../journal/journal.js'
import type { Outside } from './external.js'
import { timelineCollections } from './state.js'

/** Another entity: a child, or one that is observed. */
export interface EntityHandle {
  readonly entityUrl: string
  readonly type: string
  /** Its state and recent timeline, as of when it was last observed or waited for. */
  readonly db: { collections: TimelineCollections & Record<string, ReadCollection<Untyped>> }
  /** The rows of `db`, as insert events. */
  readonly events: WakeCauseEvent[]
  /** Waits durably until it has handled what this entity has sent it. It rejects if that failed. */
  readonly run: Promise<void>
  /** Waits like `run`, and gives the text of each of its completed runs. */
  text(): Promise<string[]>
  send(payload?: unknown, options?: SendOptions): void
  status(): EntityStatus | undefined
  /** Cancels its current wake, and those of its descendants. */
  cancel(): void
}

export interface HandleParts {
  journal: Journal
  outside: Outside
  view: View
  send: (url: string, payload?: unknown, options?: SendOptions) => void
}

export function createHandle(
  url: string,
  { journal, outside, view, send }: HandleParts,
): EntityHandle {
  let run: Promise<void> | undefined
  let collections: EntityHandle['db']['collections'] | undefined

  async function text(): Promise<string[]> {
    const texts = await journal.wait('runs', { for: 'runs', url })
    await outside.catchUp(url)
    return texts as string[]
  }

  /** The names of its own collections are not known here, so any name gives one. */
  function openCollections(): EntityHandle['db']['collections'] {
    const source = outside.rowsOf(url)
    const get = (known: Record<string, Rows>, name: string | symbol) =>
      typeof name !== 'string' || name === 'then'
        ? undefined
        : (known[name] ?? new Rows(defaultEventType(name), source))
    return new Proxy(timelineCollections(source), { get }) as never
  }

  function events(): WakeCauseEvent[] {
    const types = [...(outside.snapshot(url)?.collections ?? [])]
    const ownLast = types.sort(
      ([a], [b]) => Number(timelineNames.has(b)) - Number(timelineNames.has(a)),
    )
    const insert = (type: string, [key, value]: [string, Row]) => ({
      type,
      key,
      value,
      headers: { operation: 'insert' as const },
    })
    return ownLast.flatMap(([type, rows]) => [...rows].map((row) => insert(type, row)))
  }

  const handle: EntityHandle = {
    entityUrl: url,
    type: parseEntityUrl(url).type,
    get db() {
      return { collections: (collections ??= openCollections()) }
    },
    get events() {
      return clone(
        outside.notes.read(`events ${url}`, () => ({
          version: outside.snapshot(url),
          value: events,
        })),
      )
    },
    get run() {
      return (run ??= text().then(() => {}))
    },
    text,

    send(payload, options) {
      run = undefined
      send(url, payload, options)
    },

    status() {
      const status =
        view.timeline('childStatus').get(url)?.status ?? outside.snapshot(url)?.entity?.status
      return (
        outside.notes.read(`status ${url}`, () => ({
          version: status,
          value: () => status ?? null,
        })) ?? undefined
      )
    },

    cancel: () => journal.add({ kind: 'cancel', url }),
  }
  // A handle that ends up in a reply or a log must not start a wait by being copied.
  const hidden = { enumerable: false }
  return Object.defineProperties(handle, { db: hidden, events: hidden, run: hidden })
}
