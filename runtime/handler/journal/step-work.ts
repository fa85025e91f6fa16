import { toJson } from '../../../protocol/values.js'
import { LONGEST_STEP_NAME, type Entry, type StepTime } from '../../../protocol/work/commits.js'
import type { Limit } from '../../../protocol/work/permits.js'
import type { Host } from '../host.js'
import type { AsyncSnapshot } from '../middleware.js'
import { Caller, type Call, type Traits, type Work } from './call.js'
import type { Checkpoints } from './checkpoints.js'
import type { Committer } from './committer.js'
import { recordError } from './errors.js'
import { nameOf } from './keys.js'
import type { Lookups } from './lookups.js'
import type { OpenCalls } from './open-calls.js'
import { Scope, type Committed } from './scope.js'
import type { Ticks } from './ticks.js'

/** What the code of a step is given. */
export interface StepContext {
  /** The same for every attempt at this step, and for no other. Pass it to outside services. */
  idempotencyKey: string
  /** Fires when the wake is cancelled, and at the timeout of this step or of what it is inside. */
  signal: AbortSignal
}

export interface StepInput extends StepContext {
  /** An earlier execution began this step and was cut off. Known only with `announce`. */
  interrupted: boolean
}

export interface JournalStepOptions
  extends
    Pick<Work, 'atMostOnce' | 'resumable' | 'limit' | 'makesRequests'>,
    Pick<Traits, 'source' | 'input'> {
  /** Its beginning is committed before its code runs. */
  announce?: boolean
  /** Its effects are committed even if it throws. */
  keepEffects?: boolean
}

/** What a step needs of its journal. */
interface Surroundings {
  host: Pick<Host, 'scopes' | 'limits' | 'clock'>
  session: { view: Committed }
  calls: OpenCalls
  ticks: Ticks
  committer: Committer
  lookups: Lookups
  checkpoints: Checkpoints
  signal: AbortSignal
  stableId(key: string): string
  endCleanups(scope: Scope): void
}

/** Runs a step's code in a scope of its own, and queues its result for the next checkpoint. */
export class StepWork implements Work {
  readonly atMostOnce?: boolean
  readonly resumable?: boolean
  readonly limit?: Limit
  readonly makesRequests?: boolean
  /** The code starts later, from elsewhere, and middleware wants the async context of the call. */
  readonly #inContext?: AsyncSnapshot

  constructor(
    private readonly journal: Surroundings,
    private readonly code: (step: StepInput) => unknown,
    private readonly options: JournalStepOptions,
  ) {
    this.atMostOnce = options.atMostOnce
    this.resumable = options.resumable
    this.limit = options.limit
    this.makesRequests = options.makesRequests
    this.#inContext = journal.committer.middleware?.snapshot()
  }

  start(call: Call): void {
    const { committer, lookups, checkpoints } = this.journal
    const enter = () => this.#enter(call, false)
    // An insert into shared state may be a lock, so it must be committed before the step runs.
    const announce = this.options.announce || call.caller.scope.chain().some(hasSharedInsert)
    if (announce) return checkpoints.begin(call, enter)
    // Outside work must not rest on a message that could still be lost.
    call.state = 'active'
    void Promise.all([committer.markRunning(), lookups.pending]).then(enter)
  }

  reenter(call: Call): void {
    this.#enter(call, true)
  }

  #enter(call: Call, reentered: boolean): void {
    if (this.journal.committer.closed) return
    const run = () => void this.#run(call, reentered)
    if (this.#inContext) this.#inContext(run)
    else run()
  }

  async #run(call: Call, reentered: boolean): Promise<void> {
    const { journal, options } = this
    const { host, checkpoints } = journal
    const { replay } = checkpoints
    const { key, caller } = call
    const view = reentered || !replay ? journal.session.view : replay.past.present
    const scope = new Scope(key, caller.scope, view)
    const inner = (call.inner = new Caller(scope, caller, options.resumable ?? false))
    inner.reentered = reentered
    call.state = 'active'
    if (reentered) replay?.ledgers.attach(scope)
    else journal.ticks.release()

    const signal = inner.signal ?? journal.signal
    const interrupted = !reentered && replay?.recorded.calls.get(key)?.begun === true
    const input = { idempotencyKey: journal.stableId(key), signal, interrupted }
    if (reentered && this.limit) checkpoints.needPermits().reenterStep(call, this.limit)
    else checkpoints.permits?.enterStep(call)
    // A step that is entered again began at about the time to which the replay has come.
    const start = reentered ? journal.calls.time : host.clock.now()
    let entry: Entry
    try {
      const given: unknown = await host.scopes.run(inner, () => this.code.call(undefined, input))
      entry = { key, result: { value: toJson(given, "The step's result", host.limits) } }
    } catch (error) {
      checkpoints.permits?.noteError(key, error)
      const blame = journal.calls.blame(error, inner)
      entry = { key, result: { error: recordError(error) }, blame }
    }

    if (reentered && options.source && !entry.blame) replay?.endStep(key)
    await checkpoints.close(inner, entry.blame !== undefined && !options.keepEffects)
    journal.endCleanups(scope)
    checkpoints.permits?.endStep(call)
    const time = options.source ? timeOf(entry, start, host.clock.now()) : undefined
    checkpoints.queue({ call, entry, time })
  }
}

function timeOf({ key, blame }: Entry, start: number, end: number): StepTime {
  const name = nameOf(key).slice(0, LONGEST_STEP_NAME).toWellFormed()
  const milliseconds = Math.max(0, end - start)
  return blame ? [name, start, milliseconds, true] : [name, start, milliseconds]
}

function hasSharedInsert(scope: Scope): boolean {
  return scope.has(
    (each) => each.kind === 'write' && each.claims === true && each.shared !== undefined,
  )
}
