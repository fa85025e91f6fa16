/** The spawn arguments of the built-in types, and schemas that check more than JSON Schema can. */
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec'
import {
  validate,
  type ModelMessage,
  type StateDefinition,
  type Tags,
} from '../runtime/authoring.js'
import { messageOf } from '../protocol/errors.js'
import { checkListed, type ListedSkill } from './skills/listed.js'
import type { SkillOptions } from './skills/skills.js'
import { parameters, text } from './tools/calls.js'

/** The tags and arguments that `configure` is given. A worker inherits its spawner's. */
export interface Origin {
  tags: Readonly<Tags>
  args: Record<string, unknown>
}

/** What the arguments of every built-in type may hold. */
export interface AssistantArgs {
  /** A model of the same provider, in place of the configured one. */
  model?: string
  /** These skills, in place of the configured ones. */
  skills?: ListedSkill[]
  origin?: Origin
}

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

/** The schema of a built-in type's spawn arguments. */
export type ArgsSchema<Args> = StandardSchemaV1<Args> & StandardJSONSchemaV1<Args>

// Arguments are stored in the entity's stream, so a skill here has no headers: they may be secret.
const skill = parameters(
  {
    name: text('Its name.'),
    description: text('When to use it.'),
    body: text('Its text.'),
    url: text('Where its text is, at one of the allowed hosts.'),
    pages: { type: 'object', description: 'By name: a text, or { url }.' },
  },
  'name',
  'description',
)

// A form leaves out what is `readOnly`, which only the runtime has reason to set.
const common = {
  origin: {
    ...parameters({ tags: { type: 'object' }, args: { type: 'object' } }, 'tags', 'args'),
    description: "What the config's configure() goes by. Spawners set it for their workers.",
    readOnly: true,
  },
  model: { ...text('A model of the same provider, in place of the configured one.'), minLength: 1 },
  skills: { type: 'array', items: skill, description: 'In place of the configured skills.' },
}

/** The schema of a built-in type's arguments. `check` throws for what else is wrong with them. */
export function argsSchema<Args extends AssistantArgs>(
  options: { skills?: SkillOptions },
  own: { properties?: object; required?: string[]; additionalProperties?: boolean },
  check?: (args: Args) => void,
): ArgsSchema<Args> {
  const schema = { type: 'object', ...own, properties: { ...own.properties, ...common } }
  return checkedSchema<Args>(schema, (args) => {
    checkListed('skills', args.skills ?? [], options.skills?.allowedHosts ?? [])
    check?.(args)
  })
}

/** A JSON Schema, and a function that throws for what else is wrong with a value that fits it. */
export function checkedSchema<Value>(
  schema: Record<string, unknown>,
  check: (value: Value) => void,
): ArgsSchema<Value> {
  function read(given: unknown): StandardSchemaV1.Result<Value> {
    try {
      const value = validate(schema, given, 'It') as Value
      check(value)
      return { value }
    } catch (error) {
      return { issues: [{ message: messageOf(error).replace('It does not fit its schema: ', '') }] }
    }
  }
  const jsonSchema = { input: () => schema, output: () => schema }
  return { '~standard': { version: 1, vendor: 'wakelog', validate: read, jsonSchema } }
}
