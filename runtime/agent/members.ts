import { sharedGetters, type ContextHost, type CoreContext } from '../handler/context/context.js'
import type { CurrentWake } from '../handler/context/current-wake.js'
import type { Agent, AgentConfig } from './config.js'
import {
  insertEntry,
  listEntries,
  removeEntry,
  type ContextEntry,
  type ContextEntryInput,
} from './context/entries.js'
import {
  timelineMessages,
  type ContextConfig,
  type TimelineMessage,
  type TimelineOptions,
} from './context/sources.js'
import type { AgentHost } from './host.js'
import { AgentSlot } from './slot.js'
import { checkActedOn } from './tools/background.js'
import { scheduleTools } from './tools/schedule-tools.js'
import type { AgentTool } from './tools/tool.js'

/** The members of `ctx` that are about models. */
export interface AgentMembers {
  /** Sets up `agent`. */
  useAgent(config: AgentConfig): Agent
  readonly agent: Agent
  /** Says what the model is shown besides the system prompt and the run's own messages. */
  useContext(config: ContextConfig): void
  /** The conversation as of the last checkpoint, oldest first. */
  timelineMessages(options?: TimelineOptions): TimelineMessage[]
  /** Shows the model a text in every run from now on. The same id replaces it. */
  insertContext(id: string, entry: ContextEntryInput): void
  removeContext(id: string): void
  getContext(id: string): ContextEntry | undefined
  listContext(): ContextEntry[]
}

interface ToolHost extends AgentHost {
  /** Called before each call of a handler. Gives tools to add to `ctx.electricTools`. */
  createElectricTools?: (
    ctx: CoreContext & AgentMembers & { electricTools: AgentTool[] },
  ) => readonly AgentTool[] | Promise<readonly AgentTool[]>
}

const addGetters = sharedGetters('electricTools')

/** Gives a host whose handlers have the agent's members on their `ctx`. */
export function withAgents(host: ToolHost): ContextHost {
  function extendContext(core: CoreContext, wake: CurrentWake): Promise<void> | undefined {
    // These members only forward, and the slot is built when one is first called. Getters that made
    // the members on demand would cost every wake more than the closures do.
    let built: AgentSlot | undefined
    const slot = () => (built ??= new AgentSlot(wake, host))
    const agent: Agent = { run: (input) => slot().run(input) }
    const members: AgentMembers = {
      useAgent(config) {
        slot().configure(config)
        return agent
      },
      agent,
      useContext: (config) => slot().useContext(config),
      timelineMessages: (options) => timelineMessages(wake.session.view, options),
      insertContext: (id, entry) => insertEntry(slot().parts, id, entry),
      removeContext: (id) => removeEntry(slot().parts, id),
      getContext: (id) => listEntries(slot().parts).find((entry) => entry.id === id),
      listContext: () => listEntries(slot().parts),
    }

    if (wake.session.claim.cause.type === 'wake') wake.checkEnd = () => checkActedOn(wake.session)

    let hostTools: readonly AgentTool[] = []
    const ctx = addGetters(Object.assign(core, members), {
      electricTools() {
        // A tool of the host's takes the place of a built-in one of the same name.
        const isFree = ({ name }: AgentTool) => hostTools.every((tool) => tool.name !== name)
        return [...scheduleTools(slot().parts).filter(isFree), ...hostTools]
      },
    })
    if (!host.createElectricTools) return undefined
    return Promise.resolve(host.createElectricTools(ctx)).then(
      (tools) => void (hostTools = [...tools]),
    )
  }
  return { ...host, extendContext }
}
