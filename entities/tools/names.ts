export const FILE_TOOLS = ['read', 'write', 'edit', 'glob', 'grep', 'notebook_edit'] as const

/** The name of every built-in tool. */
export const TOOL_NAMES = [
  'bash',
  ...FILE_TOOLS,
  'fetch_url',
  'web_search',
  'api_call',
  'skill_page',
  'memorize',
  'recall',
  'forget',
  'task_create',
  'task_get',
  'task_list',
  'task_update',
  'spawn_worker',
  'send_message',
  'sleep',
  'tool_search',
] as const

/** The name of a built-in tool. */
export type ToolName = (typeof TOOL_NAMES)[number]

export function canonicalName(name: string): string {
  return name === 'brave_search' ? 'web_search' : name
}
