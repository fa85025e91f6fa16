import type { StreamRecord } from '../../store/records/streams.js'
import type { Part } from './spans.js'
import { Turns } from './turns.js'

/** A scan holds a page of the log and an index of its rows, so a workspace runs only a few at once. */
const AT_ONCE = 4

/** The reads that go through much of a stream before they can reply. Equal ones share the work. */
export class Scans {
  readonly #open = new Map<string, Promise<Part[]>>()
  readonly #workspaces = new Map<string, { turns: Turns; scans: number }>()

  /** `query` tells this scan from others of the same stream. */
  run(record: StreamRecord, query: unknown, scan: () => Promise<Part[]>): Promise<Part[]> {
    const key = JSON.stringify([record.id, record.head, record.trimmedTo, query])
    const open = this.#open.get(key) ?? this.#inTurn(record.workspace, scan, key)
    this.#open.set(key, open)
    return open
  }

  async #inTurn(workspace: string, scan: () => Promise<Part[]>, key: string): Promise<Part[]> {
    const own = this.#workspaces.get(workspace) ?? { turns: new Turns(AT_ONCE), scans: 0 }
    this.#workspaces.set(workspace, own)
    own.scans++
    try {
      return await own.turns.run(workspace, scan, () => 0)
    } finally {
      this.#open.delete(key)
      if (--own.scans === 0) this.#workspaces.delete(workspace)
    }
  }
}
