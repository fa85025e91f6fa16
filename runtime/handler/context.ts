import { parseDuration } from '../../protocol/durations.js'
import type { Tags } from '../../protocol/entities.js'
import { clone, toJson } from '../../protocol/json.js'
import { checkName } from '../../protocol/limits.js'
import { checkTags } from '../../protocol/tags.js'
import { timelineTypes } from '../../protocol/timeline.js'
import { parseEntityUrl } from '../../protocol/urls.js'
import type { Session } from '../../protocol/work.js'
import { agentMembers } from '../agent/members.js'
import type { AgentSlot } from '../agent/slot.js'
import type { HandlerContext } from './context-types.js'
import type { AnyDefinition } from './definition.js'
import type { Host } from './host.js'
import type { Journal } from './journal.js'
import { createDb, createState, ownRows } from './state.js'
import { runStep } from './steps.js'
import { causeEvents } from './wake.js'

export interface ContextParts {
  definition: AnyDefinition
  session: Session
  journal: Journal
  host: Host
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

    send(target, given, { type } = {}) {
      const { url } = parseEntityUrl(target)
      if (type !== undefined) checkName('The message type', type, limits)
      const payload = toJson(given, 'The payload', limits, 'messageBytes') ?? null
      journal.add({ kind: 'send', url, payload, type })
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

    // The journal holds JSON, which is what `Stored` describes.
    step: (name, code, { retry } = {}) => runStep(journal, name, code, retry) as never,

    delay(duration) {
      const milliseconds = parseDuration(duration, 'The delay')
      return journal.wait('delay', { for: 'time', milliseconds }) as Promise<undefined>
    },

    ...agentMembers(agent),
  }
}
