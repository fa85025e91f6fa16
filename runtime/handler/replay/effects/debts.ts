/** The two sides of a ledger: the effects that a journal has committed, and those that a replay collects. */
import type { Mark } from '../../../../protocol/work/commits.js'
import { markOf } from '../../journal/marks.js'
import type { Collected } from '../../journal/scope.js'
import type { RecordedCheckpoint } from '../journal-index.js'
import { alike, exact, placedAtCall, type Described } from './pairing.js'

/** The keys by which an effect fits a debt wherever in the journal that is, the surest first. */
const FITS = [exact, alike, placedAtCall]

/** An effect that the replay has collected, and that has paid nothing yet. */
export class Made implements Described {
  readonly what: string
  readonly digest?: string
  readonly anchor?: string
  /** False if it fits a debt of a later checkpoint. It then pays another only on the surest grounds. */
  isFree = true

  constructor(
    readonly collected: Collected,
    /** It was there already when the last checkpoint was passed. */
    readonly isLeftOver: boolean,
  ) {
    ;[this.what, this.digest, this.anchor] = markOf(collected)
  }

  /** It follows a timer or I/O of the user's own, so it may come at any place in the journal. */
  get isPlain(): boolean {
    return this.collected.tick.cause === 'plain'
  }

  /** It follows a result that the replay had skipped, so it comes later than it did. */
  get isReordered(): boolean {
    return this.collected.tick.cause === 'reordered'
  }

  get mayBeLate(): boolean {
    return this.isPlain || this.isReordered
  }
}

/** A committed effect. Format 1 has only counts, so there it has no `what`. */
export class Debt implements Described {
  readonly what?: string
  readonly digest?: string
  readonly anchor?: string
  /** It came from plain code beside a call, so nothing shows that a replay is past it. */
  readonly isLoose: boolean
  /** Other code was held up at a call when it passed the checkpoint, so the effect may follow that. */
  mayFollow = false
  /** A late write has paid a later debt of the same row, as counters do. */
  isDisplaced = false
  isReported = false

  constructor(
    mark: Partial<Mark>,
    readonly origin: RecordedCheckpoint,
    wasBesideCall: boolean,
    private readonly all: Debts,
  ) {
    ;[this.what, this.digest, this.anchor] = mark
    this.isLoose = this.anchor === undefined || (this.anchor === '' && wasBesideCall)
  }

  /** It led up to a call that the replay has yet to make. */
  get awaitsCall(): boolean {
    return this.anchor !== undefined && this.anchor !== '' && !this.all.called.has(this.anchor)
  }

  /** Plain code may still be on its way to it. */
  get isAwaited(): boolean {
    return this.isLoose || this.awaitsCall
  }

  /** Nothing says that the code is not there yet, or that a retry takes another way. */
  get isDue(): boolean {
    return !this.origin.isOptional && !this.awaitsCall
  }

  /** No later checkpoint has an effect with its target. */
  get isLatest(): boolean {
    return !this.origin.isOptional && !this.all.hasAfter(this.what ?? '', this.origin.index)
  }
}

/** All that one scope has committed, by checkpoint. */
export class Debts {
  /** The calls that the scope has made on this replay, as anchors. */
  readonly called = new Set<string>()
  readonly #byCheckpoint = new Map<RecordedCheckpoint, Debt[]>()
  /** For each target, and each key of `FITS`, the checkpoint of each debt that has it. */
  readonly #indexes = new Map<string, number[]>()
  #passedAt = 0

  constructor(private readonly scopeKey: string) {}

  record(origin: RecordedCheckpoint): void {
    const { count = 0, beside = false, marks } = origin.checkpoint.effects[this.scopeKey] ?? {}
    if (count === 0) return
    const described = marks ?? Array<Partial<Mark>>(count).fill(this.#blankMark(origin, beside))
    const debts = described.map((mark) => new Debt(mark, origin, beside, this))
    this.#byCheckpoint.set(origin, debts)

    for (const key of debts.flatMap((debt) => [...FITS.map((fit) => fit(debt)), debt.what])) {
      if (key && this.#indexes.get(key)?.push(origin.index) === undefined)
        this.#indexes.set(key, [origin.index])
    }
  }

  at(origin: RecordedCheckpoint): Debt[] {
    return this.#byCheckpoint.get(origin) ?? []
  }

  /** `position`: how many effects the scope has collected by now. */
  pass(origin: RecordedCheckpoint, position = 0): void {
    this.#passedAt = position
    this.#byCheckpoint.delete(origin)
  }

  /** Whether the checkpoints after one have more than `count` debts with a key. */
  hasAfter(key: string, index: number, count = 0): boolean {
    return (this.#indexes.get(key)?.at(-1 - count) ?? -1) > index
  }

  /** The index of the first checkpoint after this one with a debt that the effect fits. */
  nextFit(made: Made, index: number): number {
    const next = (key = '') => this.#indexes.get(key)?.find((each) => each > index) ?? Infinity
    return Math.min(...FITS.map((fit) => next(fit(made))))
  }

  has(key: string): boolean {
    return this.#indexes.has(key)
  }

  /** Describes pending effects. Each debt after the checkpoint `index` reserves at most one. */
  describe(pending: readonly Collected[], index: number): Made[] {
    const all = pending.map((each) => new Made(each, each.position < this.#passedAt))
    const reserved = new Map<string, number>()
    for (const keyOf of FITS) {
      for (const made of all.toReversed()) {
        const key = keyOf(made) ?? ''
        if (!made.isFree || !this.hasAfter(key, index, reserved.get(key))) continue
        made.isFree = false
        for (const each of FITS.map((fit) => fit(made)))
          if (each) reserved.set(each, (reserved.get(each) ?? 0) + 1)
      }
    }
    return all
  }

  /** Of an effect in format 1, we know at most that it came before the checkpoint's last call. */
  #blankMark({ checkpoint }: RecordedCheckpoint, wasBesideCall: boolean): Partial<Mark> {
    const prefix = `${this.scopeKey}/`
    const call = checkpoint.entries.findLast(({ key }) => key.startsWith(prefix))
    const anchor = wasBesideCall ? undefined : call?.key.slice(prefix.length).split('/')[0]
    return [undefined, undefined, anchor]
  }
}
