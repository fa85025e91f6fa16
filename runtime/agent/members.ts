import type { Agent, AgentConfig } from './config.js'
import type { AgentSlot } from './slot.js'

/** The members of `ctx` that are about models. */
export interface AgentMembers {
  /** Sets up `agent`. */
  useAgent(config: AgentConfig): Agent
  readonly agent: Agent
}

export function agentMembers(slot: AgentSlot): AgentMembers {
  return { useAgent: (config) => slot.configure(config), agent: slot.handle }
}
