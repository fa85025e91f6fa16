import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { checkName, type Limits } from '../../../protocol/limits.js'
import { sharedPath } from '../../../protocol/api/sources.js'
import { checkCollections } from '../define/check-definition.js'
import type { RowStore } from './collections.js'
import type { StateDefinition, StateOf } from '../define/definition.js'
import type { Journal } from '../journal/journal.js'
import type { Outside } from './external.js'
import { overlayType } from '../journal/scope.js'
import { createState } from './state.js'

/** Shared state: its id, and one collection for each key of its schema. */
export type SharedHandle<State> = { readonly id: string } & StateOf<State>

/** Hands out shared state to one wake. */
export class SharedState {
  constructor(
    private readonly journal: Journal,
    private readonly outside: () => Outside,
    private readonly limits: Limits,
  ) {}

  async open<const State extends StateDefinition>(
    id: string,
    schema: State,
    { create = false } = {},
  ): Promise<SharedHandle<State>> {
    const handle = this.#handle(id, schema)
    if (create) this.journal.add({ kind: 'mkdb', id })
    await this.outside().follow(sharedPath(id))
    return handle
  }

  make<const State extends StateDefinition>(id: string, schema: State): SharedHandle<State> {
    const handle = this.#handle(id, schema)
    this.journal.add({ kind: 'mkdb', id })
    this.outside().followSoon(sharedPath(id))
    return handle
  }

  #handle<State extends StateDefinition>(id: string, schema: State): SharedHandle<State> {
    checkName('The id of shared state', id, this.limits)
    try {
      if (Object.hasOwn(schema, 'id')) throw new Error('no collection can be called "id".')
      checkCollections(schema)
    } catch (error) {
      throw new WakelogError(
        'INVALID_DEFINITION',
        `The schema of the shared state ${quote(id)} is refused: ${messageOf(error)}`,
      )
    }

    const { journal } = this
    const committed = this.outside().rowsOf(sharedPath(id))
    const store: RowStore = {
      get: (type, key) =>
        journal.scope.get(overlayType(type, id), key, () => committed.get(type, key)),
      rows: (type) => journal.scope.rows(overlayType(type, id), () => committed.rows(type)),
      write: (write) => journal.add({ ...write, shared: id }),
    }
    return { ...createState(schema, store, this.limits), id } as unknown as SharedHandle<State>
  }
}
