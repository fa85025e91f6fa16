import { asideOf, isPayloadsOf, wholeRow } from '../../../protocol/log/asides.js'
import type { Row } from '../../../protocol/log/events.js'
import type { StreamSnapshot } from '../../../protocol/work/claims.js'
import type { RowSource } from './collections.js'
import { restartWithPayloads } from './payloads.js'
import type { Journal } from '../journal/journal.js'
import { Notes } from '../journal/notes.js'
import type { Scope } from '../journal/scope.js'
import type { HandlerSession } from '../resumable-session.js'

/** A handler's snapshots of other entities and of shared state, by path. */
export class ExternalStreams {
  readonly notes: Notes
  readonly #snapshots = new Map<string, StreamSnapshot | undefined>()
  /** Streams to read again after every checkpoint. */
  readonly #followed = new Set<string>()
  /** Streams to read once, when the replay is over. */
  readonly #stale = new Set<string>()
  /** The reads that took a stream for empty, while its first load was under way. */
  readonly #guesses = new Map<string, { type: string; key?: string; scope: Scope }[]>()
  /** Steps whose code may be called again if it has guessed wrong, and whether it has. */
  readonly #repeatable = new Map<Scope, boolean>()

  constructor(
    private readonly session: HandlerSession,
    private readonly journal: Journal,
  ) {
    this.notes = new Notes(journal)
    journal.lookups.refresh = () => this.#refresh()
  }

  snapshot(path: string): StreamSnapshot | undefined {
    return this.#snapshots.get(path)
  }

  async follow(path: string): Promise<void> {
    // The session has seen to those.
    if (isPayloadsOf(path)) return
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
      const { collections } = this.#snapshots.get(path) ?? {}
      for (const { type, key, scope } of this.#guesses.get(path) ?? []) {
        const rows = collections?.get(type)
        if (!(key === undefined ? rows?.size : rows?.has(key))) continue
        if (this.#repeatable.has(scope)) {
          this.#repeatable.set(scope, true)
        } else {
          this.session.preload.add(path)
          this.journal.abandon()
        }
      }
      this.#guesses.delete(path)
    })
    void this.journal.lookups.add(loading)
  }

  /**
   * For a tool, which must not be cut off. If its code ends with no await of anything outside, and
   * has taken shared state for empty that is not, only that code is called again, with the rows.
   */
  async repeatingWrongGuesses<Value>(code: () => Value): Promise<Awaited<Value>> {
    const { scope, ticks, lookups } = this.journal
    const { collected } = scope
    for (;;) {
      const tick = ticks.current
      const [end] = await Promise.allSettled([(async () => code())()])
      if (this.#guesses.size > 0 && ticks.current === tick) {
        this.#repeatable.set(scope, false)
        await lookups.pending
      }
      const wasWrong = this.#repeatable.get(scope)
      this.#repeatable.delete(scope)
      if (wasWrong) scope.drop(({ position }) => position >= collected)
      else if (end.status === 'rejected') throw end.reason
      else return end.value
    }
  }

  /** Reads a stream once. A replay needs it only after its last checkpoint. */
  async reload(path: string): Promise<void> {
    const { replaying } = this.journal
    if (replaying) this.#stale.add(path)
    await this.journal.lookups.add(replaying ? Promise.resolve() : this.#load(path))
  }

  /** The rows of another stream. Each read is journaled. */
  rowsOf(path: string): RowSource {
    const current = (type: string, key?: string): ReadonlyMap<string, Row> | undefined => {
      if (!this.#snapshots.has(path) && this.#followed.has(path)) {
        const guesses = this.#guesses.get(path) ?? []
        this.#guesses.set(path, guesses)
        guesses.push({ type, key, scope: this.journal.scope })
      }
      return this.#snapshots.get(path)?.collections.get(type)
    }
    return {
      get: (type, key) =>
        this.notes.read(JSON.stringify([path, type, key]), () => {
          const row = current(type, key)?.get(key)
          return { version: row, value: () => (row ? this.whole(path, type, row) : null) }
        }) ?? undefined,
      rows: (type) =>
        new Map(
          this.notes.read(JSON.stringify([path, type]), () => {
            const rows = current(type)
            return { version: rows, value: () => this.#entries(path, type, rows) }
          }),
        ),
    }
  }

  /** A row of another stream as it was written. What is read is journaled, so nothing may be lazy. */
  whole(path: string, type: string, row: Row): Row {
    if (!asideOf(type, row)) return row
    const { session, journal } = this
    return { ...wholeRow(type, row, () => restartWithPayloads({ session, journal }, path)) }
  }

  #entries(path: string, type: string, rows?: ReadonlyMap<string, Row>): [string, Row][] {
    return Array.from(rows ?? [], ([key, row]) => [key, this.whole(path, type, row)])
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
