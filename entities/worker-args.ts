import { defineAgent, type ModelMessage, type StateDefinition } from '../runtime/authoring.js'
import { argsSchema, type ArgsSchema } from './args.js'
import type { AssistantArgs, AssistantOptions } from './assistant.js'
import { checkOptions } from './options.js'
import { oneOf, parameters, refusal, text } from './tools/calls.js'
import { checkToolNames } from './tools/choices.js'
import { toolNames } from './tools/toolset.js'

/** The spawn arguments of `worker`. */
export interface WorkerArgs extends AssistantArgs {
  systemPrompt: string
  /** By name. It has no others, but for those of `sharedDb` and MCP. */
  tools?: string[]
  /** Shared state, for each collection of which it gets tools. */
  sharedDb?: { id: string; schema: StateDefinition }
  /** With `write-only` it can only add rows. The default is `full`. */
  sharedDbToolMode?: 'full' | 'write-only'
  /** The MCP servers whose tools it has. The default is all. */
  mcp?: string[]
  /** The schema of its answer, which is then its reply as a value. */
  output?: object
  /** Messages that its conversation begins with. */
  history?: ModelMessage[]
  /** The subagent whose AI SDK model it has, in place of `model`. */
  modelOf?: string
}

const names = (description: string) => ({ type: 'array', items: { type: 'string' }, description })

/** With `update_` before it, a name must still be that of a tool. */
const COLLECTION_NAME = /^[\w-]{1,57}$/

export function workerSchema(options: AssistantOptions): ArgsSchema<WorkerArgs> {
  const shape = parameters(
    {
      systemPrompt: text('Its role, and how it is to work.'),
      tools: names(`From among: ${toolNames(options).join(', ')}.`),
      sharedDb: parameters(
        {
          id: { ...text('The id of shared state.'), minLength: 1 },
          schema: { type: 'object', description: 'Its collections, as for mkdb.' },
        },
        'id',
        'schema',
      ),
      sharedDbToolMode: oneOf(['full', 'write-only'], 'The default is full.'),
      mcp: names('The MCP servers whose tools it has. The default is all.'),
      output: { type: 'object', description: 'The JSON Schema of its answer.' },
      history: { type: 'array', items: { type: 'object' }, description: 'Earlier messages.' },
      modelOf: text('The configured subagent whose AI SDK model it has.'),
    },
    'systemPrompt',
  )

  return argsSchema<WorkerArgs>(options, shape, ({ tools, sharedDb, history }) => {
    checkToolNames(tools, options)
    if (history) defineAgent({ systemPrompt: '', history })
    if (sharedDb) checkCollections(sharedDb.schema)
  })
}

function checkCollections(state: StateDefinition): void {
  const odd = Object.keys(state).find((name) => !COLLECTION_NAME.test(name) || name === 'id')
  if (odd !== undefined) {
    throw refusal(
      `sharedDb.schema: no collection can be called ${JSON.stringify(odd)}. Use up to 57 letters, digits, "_" and "-", other than "id"`,
    )
  }
  for (const [name, collection] of Object.entries(state)) {
    checkOptions(`sharedDb.schema.${name}`, collection, {
      schema: 'object',
      type: 'text',
      primaryKey: 'text',
    })
  }
}
