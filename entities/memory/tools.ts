import { defineTool, type AgentTool } from '../../runtime/authoring.js'
import { oneOf, parameters, refusal, text, whole } from '../tools/calls.js'
import { showEntry, type Memory } from './memory.js'
import { MEMORY_KINDS } from './store.js'

/** `recall`, and where the mode allows it `memorize` and `forget`. */
export function createMemoryTools(memory: Memory): AgentTool[] {
  const recall = defineTool({
    name: 'recall',
    label: 'Search memory',
    description:
      'Searches by words what was memorized, in this conversation or any other. With no query it gives the newest entries.',
    parameters: parameters({
      query: text('Words that the entry is likely to have.'),
      kind: oneOf(MEMORY_KINDS, 'Only entries of this kind.'),
      limit: { ...whole('The default is 10.'), maximum: 50 },
    }),
    retrySafe: true,
    concurrencySafe: true,

    async execute(_id, { query = '', ...options }) {
      const found = await memory.search(query, options)
      const lines = found.map(
        (entry) => `${showEntry(entry)} (${entry.kind}, ${entry.createdAt.slice(0, 10)})`,
      )
      return lines.join('\n') || 'Nothing like that is in memory.'
    },
  })

  const memorize = defineTool({
    name: 'memorize',
    label: 'Memorize',
    description:
      'Keeps one short note for later conversations, yours and those of other agents here. Make it clear by itself. Never memorize a secret.',
    parameters: parameters(
      {
        text: text('The note.'),
        kind: oneOf(
          MEMORY_KINDS,
          'profile: who you or the user are. rule: what to do always, never, or in some case. lesson, the default: a fact that you found out. episode: something that happened.',
        ),
        topic: text('A word or two. A profile entry replaces the one with the same topic.'),
      },
      'text',
    ),
    retrySafe: true,

    async execute(_id, { text: note, ...options }) {
      return `Memorized as ${(await memory.store(note, options)).id}.`
    },
  })

  const forget = defineTool({
    name: 'forget',
    label: 'Forget',
    description: 'Deletes an entry of memory that is wrong or out of date.',
    parameters: parameters({ id: text('What stands in brackets before the entry.') }, 'id'),
    retrySafe: true,

    async execute(_id, { id }) {
      if (await memory.delete(id)) return `Forgot ${id}.`
      throw refusal(`Memory has no entry ${id}. Find it with recall.`)
    },
  })

  return { off: [], 'read-only': [recall], 'read-write': [memorize, recall, forget] }[memory.mode]
}
