import { quote, WakelogError } from '../../../../protocol/errors.js'
import { isStringList } from '../../../../support/json.js'
import { serverSlug } from './names.js'
import type { ToolSource } from '../../../agent/tools/tool.js'

/** MCP servers, as an entity uses them. */
export const mcp = {
  /**
   * The tools of the named servers, or of all, to spread into `tools`. A model sees them as
   * `mcp__server__tool`. They are looked up when a run starts, and stay the same until it ends.
   */
  tools(names?: readonly string[]): ToolSource[] {
    if (names === undefined) return [{ name: 'mcp__*', provider: 'mcp', selection: null }]
    if (!isStringList(names)) {
      const message = `mcp.tools() was given ${quote(names)}. Give a list of servers' names, or nothing for all.`
      throw new WakelogError('ERR_CONFIG', message)
    }
    return names.map((name) => ({
      name: `mcp__${serverSlug(name)}__*`,
      provider: 'mcp',
      selection: name,
    }))
  },
}
