/** The real handler on a recorded journal, with a session that commits nothing. No step starts. */
import { messageOf } from '../../protocol/errors.js'
import type { Row, StreamEvent } from '../../protocol/log/events.js'
import { View } from '../../protocol/log/view.js'
import type { Recording, Verdict } from '../../protocol/work/claims.js'
import type { Effect } from '../../protocol/work/commits.js'
import { deferred } from '../../support/deferred.js'
import { silentLogger } from '../../support/logger.js'
import type { ContextHost } from './context/context.js'
import type { Definition } from './define/definition.js'
import { Invocation, type Return } from './invocation.js'
import type { Call, Traits } from './journal/call.js'
import { never } from './journal/committer.js'
import { describeCall } from './journal/keys.js'
import type { Dry, LookAhead, Preview } from './replay/dry.js'
import type { Past } from './replay/past.js'
import type { HandlerSession } from './resumable-session.js'

type Reads = Pick<
  HandlerSession,
  'history' | 'look' | 'members' | 'readFile' | 'readStream' | 'checkChild'
>

const NOWHERE: Preview = { unmade: [], index: 0, guessed: new Set() }

class DryRun {
  readonly invocation: Invocation
  readonly #stopped = deferred<undefined>()

  constructor(
    definition: Definition,
    host: ContextHost,
    { claim, snapshot, events }: Recording,
    options: Omit<Dry, 'onStop'> & { reads: Reads; looksAhead: boolean },
  ) {
    const { reads, looksAhead, ...dry } = options
    let readTo = snapshot.offset
    const session: HandlerSession = {
      claim: { ...claim, cancelled: undefined },
      view: new View(host.limits, snapshot),
      preload: new Set(),
      commit: async () => readTo,
      read: async (offset) =>
        events.slice(readTo - snapshot.offset, (readTo = offset) - snapshot.offset),
      saveText: async () => undefined,
      history: (...args) => reads.history(...args),
      look: (...args) => reads.look(...args),
      members: (...args) => reads.members(...args),
      readFile: (...args) => reads.readFile(...args),
      readStream: (...args) => reads.readStream(...args),
      checkChild: (...args) => reads.checkChild(...args),
    }
    const quiet = { ...host, logger: silentLogger, around: undefined, replaysAlways: false }
    this.invocation = new Invocation(definition, session, quiet, {
      dry: { ...dry, onStop: () => this.stop() },
      lookAhead: looksAhead ? lookAhead : () => () => (this.stop(), never()),
    })
  }

  stop(): void {
    this.#stopped.resolve(undefined)
    this.invocation.journal.abandon()
  }

  /** Gives how the handler ended, if it did. */
  async run(): Promise<Return | undefined> {
    const { journal, host } = this.invocation
    // A handler that asks to be called again with more in memory needs the server for that.
    void journal.halted.then(() => this.invocation.session.preload.size > 0 && this.stop())
    // A migration, or the checks before a handler is called, have no replay to time them.
    const timer = setTimeout(() => journal.replay ?? this.stop(), host.limits.replayMs)
    const end = await Promise.race([this.invocation.call(), this.#stopped.promise])
    clearTimeout(timer)
    journal.abandon()
    journal.close()
    return end
  }
}

/** A second run of a replay's handler, which shows a renamed step and the fields that vary. */
export function lookAhead({ definition, host, session }: Invocation, past: Past): LookAhead {
  return async ({ ordinal, key, kind }, keys) => {
    // Two runs in one millisecond would agree on the time.
    await new Promise((resolve) => setTimeout(resolve, 2))
    let traits: Traits | undefined
    const lenient = { ...definition, strictReplay: false }
    const second: DryRun = new DryRun(lenient, host, past.recording, {
      reads: session,
      looksAhead: false,
      keys,
      guesses: true,
      enters: (call) => key.startsWith(`${call.key}/`),
      onCall(call) {
        if (call.ordinal !== ordinal) return
        traits = call.traits
        if (kind === 'wait') second.stop()
      },
    })
    await second.run()
    return { ...(second.invocation.journal.replay?.preview() ?? NOWHERE), traits }
  }
}

/** What some code would do with a wake that is under way, as far as its journal can show. */
export async function judge(
  definition: Definition,
  host: ContextHost,
  recording: Recording,
): Promise<Verdict> {
  // Clean-ups never pause an entity.
  if (recording.claim.cancelled) return { outcome: 'continues' }

  let hasRead = false
  const reads = unrecordedReads(() => {
    hasRead = true
    dryRun.stop()
  })
  // The code of a user's step or tool may do outside work before the calls inside it.
  const enters = ({ work }: Call) => work.resumable === true
  const options = { reads, enters, guesses: true, looksAhead: true }
  const dryRun: DryRun = new DryRun(definition, host, recording, options)
  const end = await dryRun.run()
  const { invocation } = dryRun
  hasRead ||= invocation.session.preload.size > 0
  const thrown = end && 'thrown' in end && !hasRead ? messageOf(end.thrown) : undefined

  if (invocation.isMigrating) {
    if (thrown !== undefined) return { outcome: 'pauses', reason: `migrate throws: ${thrown}` }
    if (!end || hasRead) return { outcome: 'may pause', reason: 'migrate needs the server' }
    return judge(definition, host, migrated(recording, invocation.pendingEffects()))
  }

  const { fatal, found = [] } = invocation.differences ?? {}
  const { unmade, stoppedAt } = invocation.journal.replay?.preview() ?? NOWHERE
  const risk = found.find(({ isRisky }) => isRisky)
  if (fatal) return { outcome: 'pauses', reason: fatal.summary }
  if (thrown !== undefined) {
    const reason = `the handler throws: ${thrown}${risk ? `, and ${risk.summary}` : ''}`
    return { outcome: invocation.journal.replaying ? 'fails' : 'may fail', reason }
  }
  if (unmade[0] !== undefined) {
    const unless = hasRead
      ? ', unless it follows a read that needs the server'
      : stoppedAt && `, unless it follows ${describeCall(stoppedAt)}, which is new`
    const reason = `${describeCall(unmade[0])} is no longer made${unless ?? ''}`
    return { outcome: 'may pause', reason }
  }
  if (risk) return { outcome: 'may fail', reason: risk.summary }
  return { outcome: 'continues', reason: found[0]?.summary }
}

/** With no server, only what the journal has noted can be read. Any other read ends the dry run. */
function unrecordedReads(onRead: () => void): Reads {
  const refuse = () => (onRead(), never())
  // A followed stream is loaded whether or not its rows are then needed.
  const collections = Object.assign(new Map<string, ReadonlyMap<string, Row>>(), {
    get: () => void onRead(),
  })
  return {
    look: async (_, { rows = true } = {}) => (rows ? { offset: 0, collections } : refuse()),
    history: refuse,
    members: refuse,
    readFile: refuse,
    readStream: refuse,
    checkChild: refuse,
  }
}

/** The recording as it would be after a migration's commit. */
function migrated({ claim, snapshot, events }: Recording, effects: Effect[]): Recording {
  const changes = effects.flatMap((each) => (each.kind === 'change' ? each.change : []))
  const added = changes.map(({ operation, collection, ...row }) => {
    return { ...row, headers: { operation, collection, timestamp: '', offset: '' } } as StreamEvent
  })
  const version = effects.find((each) => each.kind === 'migrated')?.version ?? claim.version
  const offset = snapshot.offset + events.length + added.length
  const journal = [...claim.journal, { entries: [], effects: {}, migrated: true as const, offset }]
  return { claim: { ...claim, version, journal }, snapshot, events: [...events, ...added] }
}
