import type { Clock } from '../../../../support/clock.js'
import { groupBy } from '../../../../support/group-by.js'
import type { Call } from '../../journal/call.js'
import { ancestorKeys, seriesOf } from '../../journal/keys.js'
import { differences, type Differences } from '../differences.js'
import type { LookAhead, Preview } from '../dry.js'
import type { JournalIndex, RecordedCall } from '../journal-index.js'
import { describeChanges, differingFields, followsClock, isSameText } from './questions.js'

/** What it takes to say more of a call: a dry run. */
export const UNKNOWN = Symbol('unknown')

/**
 * Tells whether a call that has no entry is a recorded one after all: a step under a new name, or a
 * question with a new timestamp. Where that takes a second run of the handler, it makes one.
 */
export class Suspects {
  /** The keys of the calls that were in doubt, by their ordinals. */
  readonly keys = new Map<string, string>()
  /** For each series of questions, the fields on which two runs disagree: in a part, or wholly. */
  readonly #unsteady = new Map<string, Map<string, 'part' | 'whole'>>()
  readonly #examined = new Set<string>()
  #preview?: Preview
  #bySource?: Map<string, RecordedCall[]>

  constructor(
    private readonly index: JournalIndex,
    private readonly differences: Differences,
    private readonly clock: Clock,
    private readonly lookAhead: LookAhead,
  ) {}

  /** The steps of other builds that have this one's source, and that the replay has yet to meet. */
  alike({ traits: { source } }: Call): RecordedCall[] {
    if (source === undefined) return []
    this.#bySource ??= groupBy(this.index.calls.values(), ({ origin, isOptional, traits }) =>
      origin.isOurs || isOptional ? undefined : traits.source,
    )
    const unmet = (this.#bySource.get(source) ?? []).filter(({ key }) => !this.index.isMade(key))
    this.#bySource.set(source, unmet)
    return unmet
  }

  /** Loops and wrappers share a source, so a step is renamed only if the old one is never made. */
  renamed(call: Call): RecordedCall | undefined | typeof UNKNOWN {
    const alike = this.alike(call)
    if (alike.length === 0) return undefined
    const preview = this.#preview
    if (!preview || !(preview.guessed.has(call.ordinal) || this.#examined.has(call.ordinal)))
      return UNKNOWN

    const unmade = new Set([...preview.unmade, ...(preview.strays ?? [])])
    return alike.find(
      ({ key, origin }, at) =>
        (at === 0 || origin.index <= preview.index) &&
        [key, ...ancestorKeys(key)].some((each) => unmade.has(each)),
    )
  }

  /** The recorded question that differs from this one only in what no two runs agree on. */
  sameQuestion(call: Call, rivals: RecordedCall[]): RecordedCall | undefined | typeof UNKNOWN {
    const unsteady = this.#unsteady.get(seriesOf(call.ordinal))
    // A timestamp in a text does not excuse the words around it.
    const isExcused = ({ traits }: RecordedCall, path: string) =>
      unsteady?.get(path) === 'whole' ||
      (unsteady?.has(path) && isSameText(traits.asked?.[path], call.traits.asked?.[path]))
    const same = rivals.find((past) =>
      this.changes(call, past).every((path) => isExcused(past, path)),
    )
    return same ?? (this.#examined.has(call.ordinal) ? undefined : UNKNOWN)
  }

  /** The fields in which a question differs from a recorded one, apart from the time. */
  changes({ traits: { asked } }: Call, { traits, origin }: RecordedCall): string[] {
    const [then, now] = [origin.checkpoint.at ?? NaN, this.clock.now()]
    return differingFields(traits.asked, asked).filter(
      (path) => !followsClock(traits.asked?.[path], asked?.[path], then, now),
    )
  }

  /** Says so if a wait gets an answer to another question. A message's other values are harmless. */
  reportAdoption({ traits: { asked } }: Call, { key, traits, origin }: RecordedCall): void {
    const paths = differingFields(traits.asked, asked)
    const isMessage = asked?.to !== undefined && !paths.includes('to')
    if (paths.length === 0 || (isMessage && origin.isOurs)) return
    const changes = describeChanges(paths, traits.asked, asked)
    this.differences.tolerate(differences.unsteadyQuestion(key, changes), origin)
  }

  async examine(call: Call): Promise<void> {
    const { traits, ...preview } = await this.lookAhead(call, this.keys)
    this.#examined.add(call.ordinal)
    if (call.kind === 'step') this.#preview = preview
    if (!traits?.asked) return
    const series = seriesOf(call.ordinal)
    const unsteady = this.#unsteady.get(series) ?? new Map<string, 'part' | 'whole'>()
    const [one = {}, other] = [call.traits.asked, traits.asked]
    for (const path of differingFields(one, other))
      unsteady.set(path, isSameText(one[path], other[path]) ? 'part' : 'whole')
    this.#unsteady.set(series, unsteady)
  }
}
