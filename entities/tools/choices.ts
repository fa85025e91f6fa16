/** What a spawner or a caller may choose from the tools that the config has. */
import { mcp, type ToolSource } from '../../runtime/authoring.js'
import type { AssistantOptions } from '../assistant.js'
import { notAmong } from '../options.js'
import { refusal } from './calls.js'
import { canonicalName } from './names.js'
import { knownNames, toolNames, type ToolOptions } from './toolset.js'

/** Throws for a name that is unknown or turned off. `own` are the entity's additional tools. */
export function checkToolNames(
  names: string[] = [],
  options: AssistantOptions,
  own: string[] = [],
): void {
  const offered = [...toolNames(options), ...own]
  for (const name of names.map(canonicalName)) {
    if (!knownNames(options).includes(name))
      throw refusal(notAmong('tools: there is no tool', name, offered))
    // With `configure`, only the entity itself can tell what it has.
    if (!offered.includes(name) && !options.configure) throw notOn(name)
  }
}

export function notOn(name: string): Error {
  return refusal(`tools: "${name}" is not turned on in the config's "builtins".`)
}

/** The tools of the named MCP servers, or of all, as far as `options.mcp` allows. */
export function mcpTools(
  servers: readonly string[] | undefined,
  options: ToolOptions,
): ToolSource[] {
  return mcp.tools(servers?.filter((name) => options.mcp?.includes(name) ?? true) ?? options.mcp)
}
