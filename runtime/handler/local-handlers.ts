import { optionalDuration } from '../../protocol/values.js'
import type { TypeInfo } from '../../protocol/api/entities.js'
import { mapValues, type Json, type JsonObject } from '../../support/json.js'
import { toJsonSchema } from '../../protocol/schema.js'
import type { Execution, Handlers, Session, TypeRef } from '../../protocol/work/claims.js'
import type { TypeSpec } from '../../protocol/work/workers.js'
import type { ContextHost } from './context/context.js'
import { resolveCollection } from './define/check-definition.js'
import type { Definition } from './define/definition.js'
import { HandlerExecution } from './execution.js'
import { checkArgs, checkMessage, unknownType } from './define/messages.js'

interface NamedDefinition {
  name: string
  definition: Definition
  builtin?: true
}

/** Runs the types of a registry in this process, alike for every workspace. */
export class LocalHandlers implements Handlers {
  constructor(
    private readonly registry: {
      get(name: string): NamedDefinition | undefined
      list(): NamedDefinition[]
    },
    private readonly host: ContextHost,
  ) {}

  get names(): string[] {
    return this.registry.list().map(({ name }) => name)
  }

  has({ type }: TypeRef): boolean {
    return this.registry.get(type) !== undefined
  }

  isBuiltin({ type }: TypeRef): boolean {
    return this.registry.get(type)?.builtin === true
  }

  concurrency({ type }: TypeRef): number {
    return this.#definition(type).concurrency ?? Infinity
  }

  version({ type }: TypeRef): number {
    return this.#definition(type).version ?? 1
  }

  retainMs({ type }: TypeRef): number | undefined {
    return optionalDuration(this.registry.get(type)?.definition.retain, 'retain')
  }

  checkType({ type }: TypeRef): void {
    this.#definition(type)
  }

  async checkArgs({ type }: TypeRef, args: JsonObject): Promise<void> {
    await checkArgs(type, this.#definition(type), args)
  }

  checkMessage({ type }: TypeRef, given: string | undefined, payload: Json): Promise<string> {
    return checkMessage(type, this.registry.get(type)?.definition, given, payload)
  }

  run(session: Session): Execution {
    return new HandlerExecution(this.#definition(session.claim.type), session, this.host)
  }

  list(): TypeInfo[] {
    return this.registry.list().map(infoOf)
  }

  describe(name: string): TypeInfo {
    return infoOf({ name, definition: this.#definition(name) })
  }

  #definition(type: string): Definition {
    const found = this.registry.get(type)
    if (found) return found.definition
    throw unknownType(type, this.names)
  }
}

export function specOf(type: NamedDefinition): TypeSpec {
  const { version = 1, concurrency, retain } = type.definition
  return { ...infoOf(type), version, concurrency, retainMs: optionalDuration(retain, 'retain') }
}

function infoOf({ name, definition }: NamedDefinition): TypeInfo {
  const { description, creationSchema, inboxSchemas, outputSchemas, state } = definition
  return {
    name,
    description,
    creationSchema: creationSchema && toJsonSchema(creationSchema),
    inboxSchemas: mapValues(inboxSchemas ?? {}, toJsonSchema),
    outputSchemas: mapValues(outputSchemas ?? {}, toJsonSchema),
    state: mapValues(state ?? {}, (collection, key) => {
      const { type, primaryKey, schema } = resolveCollection(key, collection)
      return { type, primaryKey, schema: schema && toJsonSchema(schema) }
    }),
  }
}
