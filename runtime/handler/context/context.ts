import { parseDuration } from '../../../protocol/values.js'
import type { Tags } from '../../../protocol/api/entities.js'
import { WakelogError } from '../../../protocol/errors.js'
import { clone } from '../../../support/json.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { agentMembers, type AgentMembers } from '../../agent/members.js'
import type { AgentSlot } from '../../agent/slot.js'
import type { AgentTool } from '../../agent/tools/tool.js'
import type { Coordination, HandlerContext } from '../../authoring/context.js'
import { checkOptions, coordination, type CoordinationParts } from './coordination.js'
import type { AnyDefinition } from '../define/definition.js'
import type { RecordedRuns } from './recorded-runs.js'
import { scheduleTools } from '../../agent/tools/schedule-tools.js'
import { createDb, createState, ownRows } from './state.js'
import { runStep } from '../journal/steps.js'
import { causeEvents } from './wake.js'

export interface ContextParts extends CoordinationParts {
  definition: AnyDefinition
  runs: () => RecordedRuns
  agent: AgentSlot
  args: object
  /** The host's own tools. They take the place of built-in ones of the same name. */
  hostTools: readonly AgentTool[]
}

const computedNames = ['args', 'tags', 'events', 'signal', 'db', 'electricTools'] as const
type Computed = (typeof computedNames)[number]
type Computers = { [Name in Computed]: () => HandlerContext[Name] }

/**
 * Every `ctx` shares these getters. V8 keeps a getter in its old generation, so one made for each
 * wake would hold all of that wake's memory until the next full collection.
 */
const computers = Symbol('computers')
const getters: PropertyDescriptorMap = Object.fromEntries(
  computedNames.map((name) => {
    function get(this: { [computers]: Computers }): unknown {
      return this[computers][name]()
    }
    return [name, { get, enumerable: true, configurable: true }]
  }),
)

/** Builds `ctx`. Its methods are closures, so that a handler may take them apart. */
export function createContext(parts: ContextParts): HandlerContext {
  const { definition, session, journal, host, agent } = parts
  const { claim } = session
  const { limits } = host
  const rows = ownRows(journal)
  const state = createState(definition.state ?? {}, rows, limits)
  let args: object | undefined
  let db: HandlerContext['db'] | undefined

  function readTags(): Tags {
    const entries = [...rows.rows(timelineTypes.tags)]
    return Object.fromEntries(entries.map(([key, row]) => [key, String(row.value)]))
  }

  const computed: Computers = {
    args: () => (args ??= clone(parts.args)),
    tags: readTags,
    events: () => causeEvents(session),
    signal: () => journal.signal,
    db: () => (db ??= createDb(state, rows)),
    electricTools() {
      const isFree = ({ name }: AgentTool) => parts.hostTools.every((tool) => tool.name !== name)
      return [...scheduleTools(parts).filter(isFree), ...parts.hostTools]
    },
  }

  const own: Omit<HandlerContext, Computed | keyof Coordination | keyof AgentMembers> = {
    entityUrl: claim.url,
    entityType: claim.type,
    workspace: claim.workspace,
    depth: claim.depth,
    secrets: claim.secrets,
    firstWake: claim.firstWake,
    state,
    actions: definition.actions?.(state),

    recordRun: () => parts.runs().begin(),

    history({ before = session.view.offset, limit = limits.pageSize } = {}) {
      if (![before, limit].every((number) => Number.isSafeInteger(number) && number >= 0)) {
        throw new WakelogError(
          'INVALID_VALUE',
          'ctx.history takes whole numbers as "before" and "limit".',
        )
      }
      // The past does not change, so a replay can read it again.
      return journal.lookUp(
        session.history(Math.min(before, session.view.offset), Math.min(limit, limits.pageSize)),
      )
    },

    setTag(key, value) {
      const tags = readTags()
      checkTags({ ...tags, [key]: value }, limits)
      if (tags[key] === value) return
      rows.write({ kind: 'write', type: timelineTypes.tags, key, value: { key, value } })
    },

    removeTag: (key) => rows.write({ kind: 'write', type: timelineTypes.tags, key }),

    sleep() {},

    stop: (reason = 'stopped') => journal.add({ kind: 'stop', reason: String(reason) }),

    step(name, code, options = {}) {
      checkOptions('step', options, ['retry', 'timeout'])
      // The journal holds JSON, which is what `Stored` describes.
      return runStep(journal, host.clock, name, code, options) as never
    },

    delay(duration) {
      const milliseconds = parseDuration(duration, 'The delay')
      return journal.wait('delay', { for: 'time', milliseconds }) as Promise<undefined>
    },
  }

  const ctx = Object.assign(own, coordination(parts), agentMembers(agent), {
    [computers]: computed,
  })
  return Object.defineProperties(ctx, getters) as typeof ctx & Pick<HandlerContext, Computed>
}
