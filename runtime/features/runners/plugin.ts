/** Runners: tools that run in another process than the agent that calls them. */
import { toSpecs, type AgentTool } from '../../agent/tools/tool.js'
import { definePlugin, type Plugin } from '../../plugins/plugin.js'
import { runnerType } from './types.js'

/** Serves each tool as an entity type. A worker has no engine, so it gives no `hooks`. */
export function runners(tools: readonly AgentTool[] = [], hooks?: Plugin['hooks']): Plugin {
  toSpecs(tools)
  const types = tools.map(runnerType)
  return definePlugin({ name: 'runners', types: { list: () => types }, hooks })
}
