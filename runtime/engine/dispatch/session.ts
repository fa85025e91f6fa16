import type { MaybePromise } from '../../../support/deferred.js'
import { sourceName } from '../../../protocol/api/sources.js'
import type { View } from '../../../protocol/log/view.js'
import type {
  EngineSession,
  Reclaim,
  RemoteUpdaters,
  TypeRef,
} from '../../../protocol/work/claims.js'
import type { Commit, Effect, Ending } from '../../../protocol/work/commits.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { OperationDeps } from '../operations/deps.js'
import type { Claimed } from '../operations/mailbox/claims.js'
import { applyCommit, applyEnding } from '../operations/mailbox/commits.js'
import { hasMissedNotices, addMissedNotices } from '../operations/mailbox/leases.js'
import type { Draft } from '../write/draft.js'
import type { Writer } from '../write/writer.js'
import type { Speculation } from './inline.js'
import { checkEffects, checkWaits } from './message-checks.js'
import type { Monitor } from './monitor.js'
import { SessionReads, type ReadDeps } from './session-reads.js'
import type { SharedCommits } from './shared-commits.js'

export interface SessionDeps {
  reads: ReadDeps
  writer: Pick<Writer, 'commit'>
  operations: OperationDeps
  sharedCommits: SharedCommits
  monitor?: Monitor
  reclaim(entity: TypeRef & { id: number }, request: Reclaim): Promise<void>
}

/** The engine's side of one execution. It turns the handler's commits into operations. */
export class LocalSession extends SessionReads implements EngineSession {
  readonly token = this.claimed.token
  /** How many of the entity's settled waits the handler has been told of. */
  settled = this.claimed.settled
  /** Set once the last commit is applied. `more` is whether the entity has further work. */
  ended?: { more: boolean; ending: Ending }
  /** The last commit that is known to be stored, or one sent since, says that the handler only waits. */
  mayBeParked = false
  #commits = this.claimed.commits
  /** The commit in progress. The next one waits for it, since it may have to be sent again. */
  #previous?: Promise<unknown>

  constructor(
    claimed: Claimed,
    view: View,
    speculation: Speculation,
    preload: Set<string>,
    private readonly deps: SessionDeps,
    private readonly onCommitted: (parked: boolean, commit: Commit) => Promise<void>,
  ) {
    super(claimed, view, speculation, preload, deps.reads)
  }

  commit(commit: Commit, remote?: RemoteUpdaters): Promise<number> {
    const { claim, settled, speculation } = this
    const { token } = this.claimed
    const { operations, sharedCommits, monitor } = this.deps
    speculation.stopUncommittedReads()
    const parked = commit.parked === true

    const result = (this.#previous ?? Promise.resolve()).then(async () => {
      this.mayBeParked ||= parked
      const effects = await this.#prepare(commit.effects)
      const waits = commit.waits && (await checkWaits(commit.waits, claim, operations.handlers))
      const numbered = { ...commit, effects, waits, settled, number: this.#commits + 1 }
      const operation = (draft: Draft) => applyCommit(draft, token, numbered, operations)
      const { offset, tail } = await sharedCommits.send(this, effects, remote, (isRetry) =>
        speculation.persist(operation, isRetry),
      )
      speculation.confirm()
      this.mayBeParked = parked
      monitor?.committed(claim, commit.effects)
      this.tail = tail
      this.#commits++
      if (!speculation.closed) await this.onCommitted(parked && settled === this.settled, commit)
      return offset
    })
    this.#previous = result.catch(() => {})
    return result
  }

  async finish(given: Effect[], ending: Ending, remote?: RemoteUpdaters): Promise<void> {
    const { token } = this.claimed
    const { operations, sharedCommits } = this.deps
    const effects = await this.#prepare(given)
    if (this.#previous) await this.#previous

    const operation = (draft: Draft) => applyEnding(draft, token, effects, ending, operations)
    const applied = await sharedCommits.send(this, effects, remote, (isRetry) =>
      this.speculation.end(operation, isRetry),
    )
    this.ended = { more: applied.more, ending }

    // A wake that will run again starts from an earlier view than this one.
    if (ending.status === 'retrying' || ending.status === 'stuck') return
    await this.speculation.keepView(this.view, applied)
  }

  reclaim(checkpoints: number, resume: Reclaim['resume']): Promise<void> {
    const { workspace, type, wakeId } = this.claim
    const entity = { id: this.claimed.token.stream, workspace, type }
    return this.deps.reclaim(entity, { wakeId, checkpoints, resume })
  }

  /** If the stored record shows a change by another node, the handler is given its notices. */
  compare(record: StreamRecord | undefined): void {
    const { token } = this.claimed
    if (this.ended || !hasMissedNotices(record, token, this.settled)) return
    // If this fails, the next poll finds the same change.
    this.deps.writer.commit((draft) => addMissedNotices(draft, token, this.settled)).catch(() => {})
  }

  /** Checks messages, and starts a subscription where its source was read, so it misses no change. */
  #prepare(given: Effect[]): MaybePromise<Effect[]> {
    this.checkStateSize(given)
    const effects = given.map((each) =>
      each.kind === 'observe'
        ? { ...each, since: this.firstRead.get(sourceName(each.source)) }
        : each,
    )
    return checkEffects(effects, this.claim, this.deps.operations.handlers)
  }
}
