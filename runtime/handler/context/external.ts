import type { Row } from '../../../protocol/log/events.js'
import type { StreamSnapshot, Session } from '../../../protocol/work/claims.js'
import type { RowSource } from './collections.js'
import type { Journal } from '../journal/journal.js'
import { Notes } from '../journal/notes.js'

/** A handler's snapshots of other entities and of shared state, by path. */
export class ExternalStreams {
  readonly notes: Notes
  readonly #snapshots = new Map<string, StreamSnapshot | undefined>()
  /** Streams to read again after every checkpoint. */
  readonly #followed = new Set<string>()
  /** Streams to read once, when the replay is over. */
  readonly #stale = new Set<string>()
  /** Streams that were taken for empty while their first read was under way. */
  readonly #assumedEmpty = new Set<string>()

  constructor(
    private readonly session: Session,
    private readonly journal: Journal,
  ) {
    this.notes = new Notes(journal)
    journal.lookups.refresh = () => this.#refresh()
  }

  snapshot(path: string): StreamSnapshot | undefined {
    return this.#snapshots.get(path)
  }

  async follow(path: string): Promise<void> {
    const isKnown = this.#followed.has(path) && this.#snapshots.has(path)
    this.#followed.add(path)
    await this.journal.lookups.add(isKnown ? Promise.resolve() : this.#load(path))
  }

  /**
   * For a caller that cannot await the read. Until that ends, the stream is taken to be empty. If the
   * handler relied on that and it was wrong, the handler is let go, and called again with the rows.
   */
  followInBackground(path: string): void {
    if (this.#followed.has(path)) return
    this.#followed.add(path)
    const loading = this.#load(path).then(() => {
      if (!this.#assumedEmpty.has(path) || !this.#snapshots.get(path)?.offset) return
      this.session.preload.add(path)
      this.journal.abandon()
    })
    void this.journal.lookups.add(loading)
  }

  /** Reads a stream once. A replay needs it only after its last checkpoint. */
  async reload(path: string): Promise<void> {
    const { replaying } = this.journal
    if (replaying) this.#stale.add(path)
    await this.journal.lookups.add(replaying ? Promise.resolve() : this.#load(path))
  }

  /** The rows of another stream. Each read is journaled. */
  rowsOf(path: string): RowSource {
    const current = (type: string): ReadonlyMap<string, Row> | undefined => {
      if (!this.#snapshots.has(path)) this.#assumedEmpty.add(path)
      return this.#snapshots.get(path)?.collections.get(type)
    }
    return {
      get: (type, key) =>
        this.notes.read(JSON.stringify([path, type, key]), () => {
          const row = current(type)?.get(key)
          return { version: row, value: () => row ?? null }
        }) ?? undefined,
      rows: (type) =>
        new Map(
          this.notes.read(JSON.stringify([path, type]), () => {
            const rows = current(type)
            return { version: rows, value: () => [...(rows ?? [])] }
          }),
        ),
    }
  }

  async #refresh(): Promise<void> {
    const paths = new Set([...this.#followed, ...this.#stale])
    this.#stale.clear()
    await Promise.all([...paths].map((path) => this.#load(path)))
  }

  /** A read that the engine cannot serve stops the handler, which is then called again. */
  async #load(path: string): Promise<void> {
    try {
      this.#snapshots.set(path, await this.session.look(path))
    } catch (error) {
      this.journal.committer.halt({ refused: error })
    }
  }
}
