import type { Tags } from '../../../protocol/api/entities.js'
import { checkTags, TITLE, toTitle } from '../../../protocol/api/tags.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Row } from '../../../protocol/log/events.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { parseDuration } from '../../../protocol/values.js'
import type { Duration } from '../../../support/durations.js'
import { clone } from '../../../support/json.js'
import type { Definition, StateDefinition } from '../define/definition.js'
import type { Host } from '../host.js'
import type { StepContext } from '../journal/step-work.js'
import { runStep, type StepOptions } from '../journal/steps.js'
import { checkOptions } from './arguments.js'
import { coordination } from './coordination.js'
import type { CurrentWake } from './current-wake.js'
import { isPatched, nextId, nextRandom, readTime } from './determinism.js'
import { runRecorder, type RecordedRun } from './recorded-runs.js'
import { createDb, createState, ownRows, type EntityDb } from './state.js'
import { causeEvents } from './wake.js'

/** The members of `ctx` that this folder builds. `HandlerContext` documents them. */
export type CoreContext = ReturnType<typeof createContext>

export interface ContextHost extends Host {
  /** Adds members to each `ctx`. If it gives a promise, the handler is called after that. */
  extendContext?: (ctx: CoreContext, wake: CurrentWake) => Promise<void> | undefined
}

/**
 * Gives a function that adds enumerable getters of these names to a `ctx`. Every `ctx` shares them:
 * V8 keeps a getter in its old generation, so one made for each wake would hold all of that wake's
 * memory until the next full collection.
 */
export function sharedGetters<Name extends string>(...names: Name[]) {
  const key = Symbol('getters')
  const shared = names.map((name) => {
    function get(this: { [key]: Record<Name, () => unknown> }): unknown {
      return this[key][name]()
    }
    return { name, descriptor: { get, enumerable: true, configurable: true } }
  })
  return <Target extends object, Values extends Record<Name, unknown>>(
    ctx: Target,
    getters: { [Each in keyof Values]: () => Values[Each] },
  ) => {
    ;(ctx as { [key]?: object })[key] = getters
    // This is faster than one `Object.defineProperties`, and every wake pays for it.
    for (const { name, descriptor } of shared) Object.defineProperty(ctx, name, descriptor)
    return ctx as Target & Values
  }
}

export function tagsIn(rows: ReadonlyMap<string, Row>): Tags {
  return Object.fromEntries([...rows].map(([key, row]) => [key, String(row.value)]))
}

const addGetters = sharedGetters('args', 'tags', 'events', 'signal', 'db')

/** Builds the core of `ctx`. Its methods are closures, so that a handler may destructure it. */
export function createContext(wake: CurrentWake, definition: Definition, args: object) {
  const { session, journal, limits } = wake
  const { claim } = session
  const rows = ownRows(wake)
  const state = createState(definition.state ?? {}, rows, limits)
  let copiedArgs: object | undefined
  let db: EntityDb<StateDefinition> | undefined
  let recordRun: (() => RecordedRun) | undefined

  const readTags = () => tagsIn(rows.rows(timelineTypes.tags))

  const own = {
    entityUrl: claim.url,
    entityType: claim.type,
    workspace: claim.workspace,
    owner: claim.owner && clone(claim.owner),
    depth: claim.depth,
    secrets: claim.secrets,
    firstWake: claim.firstWake,
    state,
    actions: definition.actions?.(state),

    recordRun: () => (recordRun ??= runRecorder(wake))(),

    history({ before = session.view.offset, limit = limits.pageSize } = {}) {
      if (![before, limit].every((number) => Number.isSafeInteger(number) && number >= 0)) {
        const message = 'ctx.history takes whole numbers as "before" and "limit".'
        throw new WakelogError('INVALID_VALUE', message)
      }
      // The past does not change, so a replay can read it again.
      return journal.lookups.add(
        session.history(Math.min(before, session.view.offset), Math.min(limit, limits.pageSize)),
      )
    },

    setTag(key: string, value: string) {
      const tags = readTags()
      checkTags({ ...tags, [key]: value }, limits)
      if (tags[key] === value) return
      rows.write({ kind: 'write', type: timelineTypes.tags, key, value: { key, value } })
    },

    removeTag: (key: string) => rows.write({ kind: 'write', type: timelineTypes.tags, key }),

    setTitle(text: string): void {
      // It is often a message's own text, whose length must not fail the wake.
      const title = toTitle(text)
      const start = title.slice(0, limits.idLength - 1).replace(/\p{Cs}$/u, '')
      if (title === '') own.removeTag(TITLE)
      else own.setTag(TITLE, title.length > limits.idLength ? `${start}…` : title)
    },

    sleep() {},

    stop: (reason = 'stopped') => journal.add({ kind: 'stop', reason: String(reason) }),

    step(name: string, code: (step: StepContext) => unknown, options: StepOptions = {}) {
      checkOptions('step', options, ['retry', 'timeout', 'limit'])
      // The journal holds JSON, which is what `Stored` describes.
      return runStep(journal, name, code, options) as never
    },

    delay(duration: Duration) {
      const milliseconds = parseDuration(duration, 'The delay')
      return journal.usersWait('delay', { for: 'time', milliseconds }) as Promise<undefined>
    },

    onCancel(cleanup: () => unknown) {
      if (typeof cleanup !== 'function') {
        const message = `ctx.onCancel takes a function, and was given ${quote(cleanup)}.`
        throw new WakelogError('INVALID_VALUE', message)
      }
      if (journal.refusal) throw journal.refusal
      return journal.cleanups.add(journal.scope, cleanup)
    },

    now: () => readTime(wake),
    random: () => nextRandom(wake),
    uuid: () => nextId(wake, 'uuid'),
    patched: (id: string) => isPatched(wake, id),
  }

  return addGetters(Object.assign(own, coordination(wake)), {
    args: () => (copiedArgs ??= clone(args)),
    tags: readTags,
    events: () => causeEvents(wake),
    signal: () => journal.signal,
    db: () => (db ??= createDb(state, rows)),
  })
}
