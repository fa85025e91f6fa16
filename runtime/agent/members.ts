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
import type { AgentSlot } from './slot.js'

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

export function agentMembers(slot: AgentSlot): AgentMembers {
  const { parts } = slot
  return {
    useAgent: (config) => slot.configure(config),
    agent: slot.handle,
    useContext: (config) => slot.useContext(config),
    timelineMessages: (options) => timelineMessages(parts.session.view, options),
    insertContext: (id, entry) => insertEntry(parts, id, entry),
    removeContext: (id) => removeEntry(parts, id),
    getContext: (id) => listEntries(parts).find((entry) => entry.id === id),
    listContext: () => listEntries(parts),
  }
}
