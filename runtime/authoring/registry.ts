import { quote, WakelogError } from '../../protocol/errors.js'
import type { Schema } from '../../protocol/schema.js'
import type { AgentTool, ToolSource } from '../agent/tools/tool.js'
import { checkDefinition } from '../handler/define/check-definition.js'
import type { Schemas, StateDefinition } from '../handler/define/definition.js'
import type { AnyDefinition, EntityDefinition } from './definition.js'

/** An entity type under its name. */
export interface RegisteredType {
  name: string
  definition: AnyDefinition
  /** It comes with the server, and gives way to any other type of its name. */
  builtin?: true
}

type Nothing = Record<never, never>

/** The entity types of an app. Chain `define`, and its type carries theirs to the client. */
export interface EntityRegistry<Types = Nothing> {
  define<
    const Name extends string,
    const State extends StateDefinition = Nothing,
    const Creation extends Schema | undefined = undefined,
    const Inbox extends Schemas = Nothing,
    Actions = undefined,
    Reply = unknown,
    Tools extends readonly (AgentTool | ToolSource)[] = never[],
  >(
    name: Name,
    definition: EntityDefinition<State, Creation, Inbox, Actions, Reply, Tools>,
  ): EntityRegistry<
    Types &
      Record<
        Name,
        { state: State; creation: Creation; inbox: Inbox; reply: Awaited<Reply>; tools: Tools }
      >
  >
  get(name: string): RegisteredType | undefined
  list(): RegisteredType[]
  /** For the compiler alone. */
  readonly '~types'?: Types
}

/** Makes an empty registry. */
export function createEntityRegistry(): EntityRegistry {
  const types = new Map<string, RegisteredType>()

  const registry: EntityRegistry = {
    define(name, given) {
      const definition = given as unknown as AnyDefinition
      checkDefinition(name, definition)
      if (types.has(name)) {
        const message = `The entity type ${quote(name)} is defined twice. Rename one.`
        throw new WakelogError('INVALID_DEFINITION', message)
      }
      types.set(name, { name, definition })
      return registry as never
    },
    get: (name) => types.get(name),
    list: () => [...types.values()],
  }
  return registry
}

/** A registry's types, and more. Of two with one name the registry's wins, unless it is built in. */
export function withTypes(
  registry: Pick<EntityRegistry, 'get' | 'list'>,
  types: readonly RegisteredType[],
): Pick<EntityRegistry, 'get' | 'list'> {
  if (types.length === 0) return registry
  const added = new Map(types.map((type) => [type.name, type]))
  function get(name: string): RegisteredType | undefined {
    const own = registry.get(name)
    if (own && !own.builtin) return own
    const other = added.get(name)
    return other && !other.builtin ? other : (own ?? other)
  }
  const names = () => new Set([...registry.list(), ...types].map(({ name }) => name))
  return { get, list: () => [...names()].flatMap((name) => get(name) ?? []) }
}

/** The registry of a server that is given none. */
export const defaultRegistry: EntityRegistry = createEntityRegistry()

/** Defines an entity type in the default registry. */
export const defineEntity: EntityRegistry['define'] = (name, definition) =>
  defaultRegistry.define(name, definition)
