import type { Claim } from '../../../protocol/work/claims.js'
import type { Checkpoint, Entry } from '../../../protocol/work/commits.js'
import type { Json } from '../../../support/json.js'
import type { Traits } from '../journal/call.js'
import { ancestorKeys, isWaitKey } from '../journal/keys.js'
import { payloadFields } from '../journal/traits.js'
import { queuedSteps } from '../permits/inherited.js'

export interface RecordedCheckpoint {
  checkpoint: Checkpoint
  /** Its place in the order of the replay. */
  index: number
  /** This very build made it, and no operator has said otherwise. */
  isOurs: boolean
  /** An operator has accepted that a replay of it differs. */
  isAccepted: boolean
  /** It came after a failure that is being retried. The retry may well take another way. */
  isOptional: boolean
}

/** Whether another build made it, and new code is held to it. */
export function isBinding({ isOurs, isAccepted, isOptional }: RecordedCheckpoint): boolean {
  return !isOurs && !isAccepted && !isOptional
}

/** What the journal says of one call, and what this replay has seen of it. */
export interface RecordedCall {
  key: string
  /** The checkpoint of its first entry. A step that only has calls inside it has that of theirs. */
  origin: RecordedCheckpoint
  traits: Traits
  /** The entry with its result, and the time of that. */
  ending?: Entry
  endedAt?: number
  /** It began and has not ended. */
  begun: boolean
  /** The index of the checkpoint with its beginning, and of the last with it or a call inside it. */
  first: number
  last: number
  /** Calls were journaled inside it. */
  hasChildren: boolean
  /** A wait inside it has no result yet. */
  waiting: boolean
  isOptional: boolean
  /** The handler has made it, and for a step, its code has been entered again. */
  isMet: boolean
  isEntered: boolean
}

/** The index of an `outOfTurn` checkpoint. It is in no order, and counts as passed from the start. */
export const UNORDERED = -1

/** A wake's journal, arranged for looking calls up. */
export class JournalIndex {
  /** Those that have a place in the order. */
  readonly checkpoints: RecordedCheckpoint[] = []
  readonly calls = new Map<string, RecordedCall>()
  readonly notes = new Map<string, Json>()
  /** Whether a failed call in the journal has been made again, or is to be. */
  hasRetries = false
  /** Whether this very build made the whole journal. */
  readonly isAllOurs: boolean
  /** Whether an operator has accepted that a replay differs. */
  readonly isAccepted: boolean
  /** How many of `checkpoints` the handler had made when the wake was cancelled. */
  readonly beforeCancel?: number
  readonly #notedAt = new Map<string, RecordedCheckpoint>()
  /** The results in `outOfTurn` checkpoints, by the index of their calls' last ordered entries. */
  readonly #late = new Map<number, Entry[]>()

  constructor({ journal, accepted, cancelled, waits }: Claim, build: string | undefined) {
    const outOfTurn: Entry[] = []
    for (const [number, checkpoint] of journal.entries()) {
      const isAccepted = number < (accepted ?? 0)
      const isOurs = build !== undefined && checkpoint.build === build && !isAccepted
      const index = checkpoint.outOfTurn ? UNORDERED : this.checkpoints.length
      const recorded = { checkpoint, index, isOurs, isAccepted, isOptional: false }
      if (checkpoint.outOfTurn) outOfTurn.push(...checkpoint.entries)
      else this.checkpoints.push(recorded)
      if (number + 1 === cancelled?.checkpoints) this.beforeCancel = this.checkpoints.length

      for (const [key, note] of Object.entries(checkpoint.notes ?? {})) {
        this.notes.set(key, note)
        this.#notedAt.set(key, recorded)
      }
      for (const entry of checkpoint.entries) this.#addEntry(entry, recorded)
      for (const key of checkpoint.rerun ?? []) this.#reopen(key)
    }

    this.isAllOurs = this.checkpoints.every(
      (each) => each.isOurs || !each.checkpoint.entries.length,
    )
    this.isAccepted = accepted !== undefined

    for (const [key, past] of [...this.calls]) {
      for (const ancestor of ancestorKeys(key)) {
        const outer = this.#recordedCall(ancestor, past.origin)
        outer.hasChildren = true
        outer.last = Math.max(outer.last, past.last)
        outer.waiting ||= isWaitKey(key) && past.begun && !this.#endedInside(key, ancestor)
      }
    }
    // A wait for a permit has no entry, but the steps around it were let go as at any other wait.
    for (const key of queuedSteps(waits).flatMap(ancestorKeys)) {
      const outer = this.calls.get(key)
      if (outer) outer.hasChildren = outer.waiting = true
    }
    for (const { checkpoint } of this.checkpoints) {
      for (const [key, input] of Object.entries(checkpoint.inputs ?? {})) {
        const past = this.calls.get(key)
        if (past) past.traits = { ...past.traits, input }
      }
    }
    for (const entry of outOfTurn) {
      const past = this.calls.get(entry.key)
      if (past?.ending === entry)
        this.#late.set(past.last, [...(this.#late.get(past.last) ?? []), entry])
    }
    for (const { key, payload } of waits) {
      const past = this.calls.get(key)
      if (past && payload !== undefined && key.includes('/wait:request:'))
        past.traits = { asked: payloadFields(payload), ...past.traits }
    }
  }

  /**
   * The entries that a checkpoint delivers. A failure that is being retried counts as a beginning.
   * A result in an `outOfTurn` checkpoint comes with its call's last ordered entry.
   */
  entriesOf({ checkpoint, index }: RecordedCheckpoint): Entry[] {
    const own = checkpoint.entries.map((entry) =>
      this.calls.get(entry.key)?.ending === entry ? entry : { key: entry.key },
    )
    return own.concat(this.#late.get(index) ?? [])
  }

  hasLastingNote(key: string): boolean {
    return this.#notedAt.get(key)?.isOptional === false
  }

  hasPlace(key: string): boolean {
    return (this.calls.get(key)?.last ?? UNORDERED) !== UNORDERED
  }

  /** A call inside a step that is not entered counts as made as soon as that step is made. */
  isMade(key: string): boolean {
    if (this.calls.get(key)?.isMet) return true
    return ancestorKeys(key).some((each) => {
      const outer = this.calls.get(each)
      return outer?.isMet && !outer.isEntered
    })
  }

  #recordedCall(key: string, origin: RecordedCheckpoint): RecordedCall {
    let past = this.calls.get(key)
    if (past) return past
    past = {
      key,
      origin,
      traits: {},
      begun: false,
      first: UNORDERED,
      last: UNORDERED,
      hasChildren: false,
      waiting: false,
      isOptional: false,
      isMet: false,
      isEntered: false,
    }
    this.calls.set(key, past)
    return past
  }

  #addEntry(entry: Entry, recorded: RecordedCheckpoint): void {
    const isNew = !this.calls.has(entry.key)
    const past = this.#recordedCall(entry.key, recorded)
    if (isNew) past.traits = entry
    if (isNew && !entry.result) past.first = recorded.index
    past.last = Math.max(past.last, recorded.index)
    past.begun = !entry.result
    past.ending = entry.result && entry
    past.endedAt = recorded.checkpoint.at
  }

  /** Forgets a failed call's result, so that the retry makes the call again. */
  #reopen(key: string): void {
    const past = this.calls.get(key)
    if (!past?.ending) return
    past.ending = undefined
    this.hasRetries = true
    for (const later of this.checkpoints.slice(past.last + 1)) {
      later.isOptional = true
      for (const entry of later.checkpoint.entries)
        this.#recordedCall(entry.key, later).isOptional = true
    }
  }

  /** Whether a step between a wait and `outer` has ended, as when the wait lost a race in it. */
  #endedInside(key: string, outer: string): boolean {
    const inner = ancestorKeys(key).filter((each) => each.length > outer.length)
    return inner.some((each) => this.calls.get(each)?.ending)
  }
}
