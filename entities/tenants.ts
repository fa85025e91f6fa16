import { readMemoryOptions } from './memory/memory.js'
import { FILE_TOOLS } from './tools/names.js'
import type { ToolOptions } from './tools/toolset.js'

/**
 * The options for an entity of a workspace other than the default. A tenant answers its own
 * approvals, so it gets nothing of the server's machine, network or accounts that `granted`, the
 * options for this very entity, does not name.
 */
export function tenantOptions(shared: ToolOptions, granted: ToolOptions): ToolOptions {
  const { mode, budget } = readMemoryOptions(shared.memory)
  const hasFolder = granted.workingDirectory !== undefined
  const options: ToolOptions = {
    ...shared,
    bash: undefined,
    files: { hidden: shared.files?.hidden, readOnly: shared.files?.readOnly },
    fetch: { ...shared.fetch, allowPrivate: false },
    api: undefined,
    mcp: [],
    memory: { mode, budget },
    skills: { folders: hasFolder ? undefined : [], ...shared.skills },
    ...granted,
  }
  const withheld = [...(hasFolder ? [] : FILE_TOOLS), ...(granted.bash ? [] : ['bash'])]
  const off = Object.fromEntries(withheld.map((name) => [name, false]))
  return { ...options, tools: { ...options.tools, ...off } }
}
