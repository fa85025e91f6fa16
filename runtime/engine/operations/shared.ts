/** Shared state: a stream that many entities write, each in its own commit. */
import { duplicateKey, messageOf, rowNotFound, WakelogError } from '../../../protocol/errors.js'
import type { Row } from '../../../protocol/log/events.js'
import { sharedPath } from '../../../protocol/api/sources.js'
import type { View } from '../../../protocol/log/view.js'
import type { SharedWrite } from '../../../protocol/work/commits.js'
import type { SharedRecord } from '../../store/records.js'
import type { Draft } from '../write/draft.js'
import { currentView } from './current-view.js'
import type { OperationDeps } from './deps.js'
import { takeTurn } from './reservations.js'

export async function ensureShared(
  draft: Draft,
  workspace: string,
  id: string,
): Promise<SharedRecord> {
  const address = { workspace, path: sharedPath(id) }
  const found = await draft.streamAt(address)
  return found?.kind === 'shared' ? found : draft.create({ ...address, kind: 'shared' } as const)
}

/**
 * The shared writes of one commit. Updaters run here, inside the transaction and on the current
 * rows, so two commits never conflict. A remote commit's updaters only compare: see turns.ts.
 */
export class SharedWriter {
  /** The view takes in nothing of this commit, which may yet be refused. */
  readonly #open = new Map<
    string,
    { record: SharedRecord; view: View; written: Map<string, Row | undefined> }
  >()

  constructor(
    private readonly draft: Draft,
    private readonly workspace: string,
    private readonly views: OperationDeps['views'],
  ) {}

  async write({
    id,
    type,
    key,
    collection,
    value: given,
    claims,
    redo,
    holder,
  }: SharedWrite): Promise<void> {
    let open = this.#open.get(id)
    if (!open) {
      const record = await ensureShared(this.draft, this.workspace, id)
      takeTurn(this.draft, record, holder)
      open = { record, view: await currentView(this.draft, record, this.views), written: new Map() }
      this.#open.set(id, open)
    }

    const { record, view, written } = open
    const name = JSON.stringify([type, key])
    const current = written.has(name) ? written.get(name) : view.rows(type).get(key)
    const label = collection ?? type.replace(/^state:/, '')
    if (claims && current) throw duplicateKey(label, key)
    if (redo && !current) throw rowNotFound(label, key)

    const value = redo && current ? update(redo, current) : (given as Row | undefined)
    if (!current && !value) return
    written.set(name, value)
    const operation = !value ? 'delete' : current ? 'update' : 'insert'
    this.draft.append(record, { type, key, collection, value, operation })
  }
}

function update(redo: (current: Row) => Row, current: Row): Row {
  try {
    return redo(current)
  } catch (cause) {
    throw cause instanceof WakelogError
      ? cause
      : new WakelogError('HANDLER_FAILED', messageOf(cause), { cause })
  }
}
