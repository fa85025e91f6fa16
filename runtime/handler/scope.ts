import type { Row } from '../../protocol/events.js'
import type { View } from '../../protocol/view.js'
import type { Effect } from '../../protocol/work.js'

/** A change to one of the entity's own rows, not yet committed. */
export interface Write {
  kind: 'write'
  type: string
  key: string
  collection?: string
  /** Absent for a delete. */
  value?: Row
  /** For an update: the row that it was made from, and how to make it from another. */
  update?: { base: Row; redo(current: Row): Row }
}

export type Pending = Write | Effect

type Overlay = Map<string, Map<string, Row | undefined>>

/**
 * The handler, or one step: the effects that it has collected since they were last committed.
 * Its reads see those, then those of the scopes around it, then the view.
 */
export class Scope {
  pending: Pending[] = []
  /** Set once its code has returned or thrown. */
  ended = false
  #overlay: Overlay = new Map()
  #counts?: Map<string, number>

  constructor(
    readonly key: string,
    readonly parent: Scope | undefined,
    private readonly view: View,
  ) {}

  /** The key for the next call of this name. */
  nextKey(name: string): string {
    const occurrence = (this.#counts ??= new Map<string, number>()).get(name) ?? 0
    this.#counts.set(name, occurrence + 1)
    return `${this.key}/${name}#${occurrence}`
  }

  /** This scope and those around it, outermost first. */
  chain(): Scope[] {
    return [...(this.parent?.chain() ?? []), this]
  }

  add(pending: Pending): void {
    this.pending.push(pending)
    if (pending.kind === 'write') setRow(this.#overlay, pending.type, pending.key, pending.value)
  }

  /** Forgets the oldest effects, because they are committed or rolled back. */
  drop(count = Infinity): void {
    const rest = this.pending.slice(count)
    this.pending = []
    this.#overlay = new Map()
    for (const pending of rest) this.add(pending)
  }

  get(type: string, key: string): Row | undefined {
    const own = this.#overlay.get(type)
    if (own?.has(key)) return own.get(key)
    return this.parent ? this.parent.get(type, key) : this.view.rows(type).get(key)
  }

  rows(type: string): ReadonlyMap<string, Row> {
    const outer = this.parent ? this.parent.rows(type) : this.view.rows(type)
    const own = this.#overlay.get(type)
    if (!own) return outer

    const rows = new Map(outer)
    for (const [key, row] of own) {
      if (row) rows.set(key, row)
      else rows.delete(key)
    }
    return rows
  }
}

/**
 * Turns collected effects into those of a commit. Where a step running alongside has changed a row
 * in the meantime, an update is made again on top of that, so that neither is lost.
 */
export function toEffects(pending: readonly Pending[], view: View): Effect[] {
  const written: Overlay = new Map()

  return pending.flatMap((each): Effect[] => {
    if (each.kind !== 'write') return [each]

    const { type, key, collection, update } = each
    const rows = written.get(type)
    const current = rows?.has(key) ? rows.get(key) : view.rows(type).get(key)
    const value = update && update.base !== current ? current && redo(each, current) : each.value
    if (!current && !value) return []

    setRow(written, type, key, value)
    const operation = !value ? 'delete' : current ? 'update' : 'insert'
    return [{ kind: 'change', change: { type, key, operation, value, collection } }]
  })
}

/** The step has ended, so nothing could catch an error here. The later write wins then. */
function redo({ update, value }: Write, current: Row): Row | undefined {
  try {
    return update?.redo(current)
  } catch {
    return value
  }
}

function setRow(overlay: Overlay, type: string, key: string, row: Row | undefined): void {
  const rows = overlay.get(type) ?? new Map<string, Row | undefined>()
  overlay.set(type, rows.set(key, row))
}
