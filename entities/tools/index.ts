/** `wakelog/tools`: tools for agents, with memory and skills. It runs in Node. */
export { createFileTools, createLocalTools, createTools, type ToolOptions } from './toolset.js'
export type { ToolContext } from './calls.js'
export { TOOL_NAMES, type ToolName } from './names.js'

export { createBashTool, type BashOptions } from './bash.js'
export { createEditTool } from './files/edit.js'
export type { FileOptions } from './files/folder.js'
export { createGlobTool } from './files/glob.js'
export { createGrepTool } from './files/grep.js'
export { createNotebookEditTool } from './files/notebook-edit.js'
export { createReadTool } from './files/read.js'
export { createWriteTool } from './files/write.js'

export { isPublicAddress, mayConnect, type Allowed } from './web/address-rule.js'
export { guardedLookup } from './web/guarded-lookup.js'
export type { ApiAuth, AuthRequest } from './web/api-auth.js'
export { createApiCallTool } from './web/api-call.js'
export type { ApiEvent, ApiOptions } from './web/api-exchange.js'
export type { ApiService } from './web/api-services.js'
export { createFetchUrlTool, type FetchOptions } from './web/fetch-url.js'
export { createWebSearchTool, type SearchOptions } from './web/web-search.js'

export { createSendMessageTool, type MessageOptions } from './send-message.js'
export { createSleepTool } from './sleep.js'
export { createSpawnWorkerTool, type SpawnWorkerOptions, type Subagent } from './spawn-worker.js'
export { createTaskTools, taskState, type Task } from './tasks.js'
export { createToolSearchTool } from './tool-search.js'

export { createMemory, type Memory, type MemoryMode, type MemoryOptions } from '../memory/memory.js'
export {
  MEMORY_DB,
  type MemoryEntry,
  type MemoryKind,
  type MemoryQuery,
  type MemoryStore,
} from '../memory/store.js'
export { createMemoryTools } from '../memory/tools.js'
export type { ListedSkill } from '../skills/listed.js'
export { createSkills, type SkillOptions, type Skills } from '../skills/skills.js'
