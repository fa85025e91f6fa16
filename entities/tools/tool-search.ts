import { defineTool, type AgentTool } from '../../runtime/authoring.js'
import { rank } from '../ranking.js'
import { parameters, text, whole } from './calls.js'
import { clip } from './text.js'

const LIMIT = 8

/** `tool_search`: finds tools among those of the agent that calls it, MCP tools included. */
export function createToolSearchTool(): AgentTool {
  return defineTool({
    name: 'tool_search',
    label: 'Search tools',
    description: 'Finds which of your tools fit a purpose. With no query it names them all.',
    parameters: parameters({
      query: text('A few words for what you want to do.'),
      limit: whole(`The default is ${LIMIT}.`),
    }),
    retrySafe: true,
    concurrencySafe: true,

    async execute(_id, { query = '', limit = LIMIT }, _signal, _onUpdate, { agent }) {
      const tools = agent?.tools ?? []
      if (query.trim() === '') return tools.map(({ name }) => name).join('\n')

      const others = tools.filter(({ name }) => name !== 'tool_search')
      const found = await rank(others, wordsFor, query)
      const lines = found
        .slice(0, limit)
        .map(({ item }) => `${item.name}: ${clip(item.description ?? '', 500)}`)
      return lines.join('\n') || 'No tool fits. Try other words.'
    },
  })
}

/** A word in the name counts twice. */
function wordsFor({ name, aliases = [], label = '', description = '' }: AgentTool): string {
  return [name, name, ...aliases, label, description].join(' ')
}
