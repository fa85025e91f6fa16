import type { Limits } from '../../../protocol/limits.js'
import { builtIns } from '../../../protocol/log/collections.js'
import type { StreamEvent } from '../../../protocol/log/events.js'
import { View, type Snapshot } from '../../../protocol/log/view.js'
import type { Recording, Session } from '../../../protocol/work/claims.js'
import type { Committed } from '../journal/scope.js'

/** The events of one read. A worker gets them in one message. */
const PAGE = 1000

type Source = Pick<Session, 'claim' | 'view' | 'read'>

const isState = ({ type }: StreamEvent) => !builtIns.has(type)

/** The entity's events since its wake began. A replay folds them into the view as it goes. */
export class Past {
  /** What a step that runs in the middle of a replay reads: not the past, but the stream's end. */
  readonly present: Committed = { rows: (type) => this.#presentView().rows(type) }
  readonly #start: number
  #events: StreamEvent[] = []
  #end: number
  #snapshot?: Snapshot
  #present?: View

  private constructor(
    private readonly session: Source,
    private readonly limits: Limits,
  ) {
    this.#start = this.#end = session.view.offset
  }

  static async load(session: Source, limits: Limits): Promise<Past> {
    const past = new Past(session, limits)
    await past.extend(session.claim.journal.at(-1)?.offset ?? 0)
    return past
  }

  get hasStateWrites(): boolean {
    return this.#events.some(isState)
  }

  /** All that a dry run of the same wake needs. Call `keepStart` first. */
  get recording(): Recording {
    return { claim: this.session.claim, snapshot: this.#snapshot as Snapshot, events: this.#events }
  }

  keepStart(): void {
    this.#snapshot = this.session.view.snapshot()
  }

  /** A migration in mid-wake follows no state write, so it is as if it had come before the wake. */
  applyMigrations(): void {
    const { view, claim } = this.session
    const end = claim.journal.findLast(({ migrated }) => migrated)?.offset
    if (end === undefined) return
    view.apply(this.#events.slice(0, end - this.#start).filter(isState))
    view.offset = this.#start
  }

  /** Reads on to the end of a commit. */
  async extend(offset: number): Promise<void> {
    while (this.#end < offset) {
      const to = Math.min(offset, this.#end + PAGE)
      const events = await this.session.read(to)
      for (const event of events) this.#events.push(event)
      this.#present?.apply(events)
      this.#end = to
    }
  }

  /** Folds the view forward: to an offset, or to the end of what has been read. */
  advance(offset = this.#end): void {
    const { view } = this.session
    if (offset > view.offset)
      view.apply(this.#events.slice(view.offset - this.#start, offset - this.#start))
  }

  /** Frees the events, once the view has caught up. They stay if a dry run may follow. */
  forget(): void {
    this.#present = undefined
    if (!this.#snapshot) this.#events = []
  }

  #presentView(): View {
    const { view } = this.session
    if (view.offset >= this.#end) return view
    if (this.#present) return this.#present
    this.#present = new View(this.limits, view.snapshot())
    this.#present.apply(this.#events.slice(view.offset - this.#start))
    return this.#present
  }
}
