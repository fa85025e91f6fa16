import type { EntityStatus } from '../../../protocol/api/entities.js'
import { defaultEventType } from '../../../protocol/log/events.js'
import { clone } from '../../../support/json.js'
import { builtIns } from '../../../protocol/log/collections.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { Rows } from './collections.js'
import type { ReadCollection, Untyped, WakeCauseEvent } from '../define/definition.js'
import { toSend, type SendOptions } from './arguments.js'
import type { CurrentWake } from './current-wake.js'
import { timelineCollections, type TimelineCollections } from './state.js'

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

export function createHandle(url: string, wake: CurrentWake): EntityHandle {
  const { session, journal, external, limits } = wake
  let run: Promise<void> | undefined
  let collections: EntityHandle['db']['collections'] | undefined

  async function text(): Promise<string[]> {
    const texts = await journal.usersWait('runs', { for: 'runs', url })
    await external.reload(url)
    return texts as string[]
  }

  /** The names of the other entity's collections are not known here, so any name gives one. */
  function openCollections(): EntityHandle['db']['collections'] {
    const source = external.rowsOf(url)
    const get = (known: Record<string, Rows>, name: string | symbol) =>
      typeof name !== 'string' || name === 'then'
        ? undefined
        : (known[name] ?? new Rows(defaultEventType(name), source))
    return new Proxy(timelineCollections(source), { get }) as never
  }

  /** The built-in collections come first. */
  function events(): WakeCauseEvent[] {
    const rank = (type: string) => Number(!builtIns.has(type))
    const types = [...(external.snapshot(url)?.collections ?? [])]
    types.sort(([a], [b]) => rank(a) - rank(b))
    return types.flatMap(([type, rows]) =>
      [...rows].map(([key, row]) => ({
        type,
        key,
        value: external.whole(url, type, row),
        headers: { operation: 'insert' },
      })),
    )
  }

  const handle: EntityHandle = {
    entityUrl: url,
    type: parseEntityUrl(url).type,
    get db() {
      return { collections: (collections ??= openCollections()) }
    },
    get events() {
      const current = () => ({ version: external.snapshot(url), value: events })
      return clone(external.notes.read(`events ${url}`, current))
    },
    get run() {
      return (run ??= text().then(() => {}))
    },
    text,

    send(payload, options = {}) {
      run = undefined
      journal.add(toSend(url, payload, options, limits))
    },

    status() {
      const child = session.view.timeline('childStatus').get(url)
      const status = child?.status ?? external.snapshot(url)?.entity?.status
      const current = () => ({ version: status, value: () => status ?? null })
      return external.notes.read(`status ${url}`, current) ?? undefined
    },

    cancel: () => journal.add({ kind: 'cancel', url }),
  }
  // A handle that ends up in a reply or a log must not start a wait by being copied.
  const hidden = { enumerable: false }
  return Object.defineProperties(handle, { db: hidden, events: hidden, run: hidden })
}
