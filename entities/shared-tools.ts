/** Tools that are made from the collections of shared state. */
import {
  defineTool,
  describeSchema,
  type AgentTool,
  type CollectionDefinition,
  type SharedHandle,
  type StateCollection,
  type StateDefinition,
} from '../runtime/authoring.js'
import { parameters, refusal, whole } from './tools/calls.js'

type Rows = StateCollection<Record<string, unknown>>

const PAGE = 100

const key = { type: ['string', 'number'], description: 'The key of the row.' } as const

/** `write_<name>` for each collection and, in the mode `full`, `read_`, `update_` and `delete_`. */
export function createSharedTools<State extends StateDefinition>(
  shared: SharedHandle<State>,
  schema: State,
  mode: 'full' | 'write-only' = 'full',
): AgentTool[] {
  return Object.entries(schema).flatMap(([name, definition]) => {
    const rows = Reflect.get(shared, name) as Rows
    const tools = [writer(name, rows, definition), ...(mode === 'full' ? others(name, rows) : [])]
    // Their writes commit with their step, so an interrupted call has done nothing.
    return tools.map((tool) => ({ ...tool, retrySafe: true }))
  })
}

function writer(name: string, rows: Rows, definition: CollectionDefinition): AgentTool {
  const { primaryKey = 'key', schema } = definition
  const described = schema && describeSchema(schema)
  // A `$ref` would resolve wrongly inside the parameters, so such a schema goes in the description.
  const isInline = described && !JSON.stringify(described).includes('"$ref"')
  const { $schema: _dialect, ...row } = isInline ? described : {}
  const told = described && !isInline ? ` Its JSON Schema: ${JSON.stringify(described)}` : ''
  const description = `The row. Its "${primaryKey}" field is its key, which must be new.${told}`

  return defineTool({
    name: `write_${name}`,
    description: `Adds a row to the shared collection "${name}".`,
    parameters: parameters({ data: { ...row, type: 'object', description } }, 'data'),
    execute(_id, { data }) {
      const given = data[primaryKey]
      if ((typeof given === 'string' || typeof given === 'number') && rows.has(given))
        throw refusal(
          `"${name}" already has a row with the key ${JSON.stringify(given)}. Use another.`,
        )
      rows.insert(data)
      return `Added the row to "${name}".`
    },
  })
}

function others(name: string, rows: Rows): AgentTool[] {
  function find(given: string | number): Record<string, unknown> {
    const row = rows.get(given)
    if (!row) throw refusal(`"${name}" has no row ${JSON.stringify(given)}.`)
    return row
  }

  return [
    defineTool({
      name: `read_${name}`,
      description: `Reads one row of the shared collection "${name}", or all of them, ${PAGE} at a time.`,
      parameters: parameters({ key, offset: whole('How many rows to skip.', 0) }),
      concurrencySafe: true,
      execute(_id, { key: given, offset = 0 }) {
        if (given !== undefined) return JSON.stringify(find(given))
        const all = rows.toArray
        const next = offset + PAGE
        const page = JSON.stringify(all.slice(offset, next))
        if (next >= all.length) return page
        return `${page}\n[There are ${all.length} rows. Go on from the offset ${next}.]`
      },
    }),

    defineTool({
      name: `update_${name}`,
      description: `Changes some fields of a row of the shared collection "${name}".`,
      parameters: parameters(
        { key, data: { type: 'object', description: 'The fields to set. The others stay.' } },
        'key',
        'data',
      ),
      execute(_id, { key: given, data }) {
        find(given)
        rows.update(given, (draft) => Object.assign(draft, data))
        return `Updated the row of "${name}".`
      },
    }),

    defineTool({
      name: `delete_${name}`,
      description: `Deletes a row of the shared collection "${name}".`,
      parameters: parameters({ key }, 'key'),
      execute(_id, { key: given }) {
        find(given)
        rows.delete(given)
        return `Deleted the row of "${name}".`
      },
    }),
  ]
}
