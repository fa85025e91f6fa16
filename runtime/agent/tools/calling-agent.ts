import { clone } from '../../../support/json.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import type { Run } from '../run.js'
import { isToolSource, type ToolSource } from './sources.js'
import type { AgentTool } from './tool.js'

/** What a tool is told of the agent that calls it. */
export interface CallingAgent {
  runId: string
  /** All that it has in this run, those from its sources too. */
  tools: readonly AgentTool[]
  /** Such as `mcp.tools()`. */
  sources: readonly ToolSource[]
  /** The entity's completed calls, oldest first: all of this wake's, and recent earlier ones. */
  recentCalls(): Pick<Timeline['toolCalls'], 'run_id' | 'tool_name' | 'details'>[]
}

export function callingAgent({ id, tools, config, session }: Run): CallingAgent {
  return {
    runId: id,
    tools,
    sources: config.tools?.filter(isToolSource) ?? [],
    recentCalls: () =>
      [...session.view.timeline('toolCalls').values()]
        .filter(({ status }) => status === 'completed')
        .map(({ run_id, tool_name, details }) => ({ run_id, tool_name, details: clone(details) })),
  }
}
