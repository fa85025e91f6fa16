import { parseDuration } from '../../protocol/durations.js'
import type { Tags } from '../../protocol/entities.js'
import { WakelogError } from '../../protocol/errors.js'
import { clone } from '../../protocol/json.js'
import { checkTags } from '../../protocol/tags.js'
import { timelineTypes } from '../../protocol/timeline.js'
import { agentMembers } from '../agent/members.js'
import type { AgentSlot } from '../agent/slot.js'
import type { HandlerContext } from './context-types.js'
import { checkOptions, coordination, type CoordinationParts } from './coordination.js'
import type { AnyDefinition } from './definition.js'
import type { RecordedRuns } from './recorded-runs.js'
import { scheduleTools } from './schedule-tools.js'
import { createDb, createState, ownRows } from './state.js'
import { runStep } from './steps.js'
import { causeEvents } from './wake.js'

export interface ContextParts extends CoordinationParts {
  definition: AnyDefinition
  runs: () => RecordedRuns
  agent: AgentSlot
  args: object
}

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

  return {
    entityUrl: claim.url,
    entityType: claim.type,
    secrets: claim.secrets,
    firstWake: claim.firstWake,
    state,
    actions: definition.actions?.(state),

    get args() {
      return (args ??= clone(parts.args))
    },
    get tags() {
      return readTags()
    },
    get events() {
      return causeEvents(session)
    },
    get signal() {
      return journal.signal
    },
    get db() {
      return (db ??= createDb(state, rows))
    },

    get electricTools() {
      return scheduleTools(parts)
    },

    ...coordination(parts),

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

    ...agentMembers(agent),
  }
}
