/**
 * Finds the call that a legacy server's question belongs to. The question does not say, and one
 * connection serves every workspace, so a wrong guess would show it to a stranger.
 */
import { AsyncLocalStorage } from 'node:async_hooks'
import type { Clock } from '../../../../support/clock.js'
import { deferred } from '../../../../support/deferred.js'
import type { Elicit, Question, Reply } from '../tools/elicitation.js'
import { leavesOutcomeOpen } from '../errors.js'
import type { PendingCall } from './pending-call.js'
import { requestFault } from './requests.js'

interface Asker {
  owner: Askers
  call: PendingCall
  workspace: string
  elicit: Elicit
  /** How many of its questions are open. */
  asking: number
  /** It ended with no word from the server, which may go on with it. */
  isAbandoned?: boolean
  ended: Promise<void>
}

/** Streamable HTTP reads a call's own stream in the context in which the call was sent. */
const sender = new AsyncLocalStorage<Asker>()

/** How long a server is taken to go on with a call that was cancelled, timed out or broke off. */
const LINGER_MS = 600_000

export class Askers {
  readonly #inFlight = new Set<Asker>()
  /** By workspace, until when a call that we gave up on may still ask. */
  readonly #lingering = new Map<string, number>()
  #isSearching = false

  constructor(private readonly clock: Clock) {}

  async during<Value>(
    call: PendingCall,
    { workspace, elicit }: Pick<Asker, 'workspace' | 'elicit'>,
    work: () => Promise<Value>,
  ): Promise<Value> {
    const ended = deferred()
    const asker: Asker = { owner: this, call, workspace, elicit, asking: 0, ended: ended.promise }
    this.#inFlight.add(asker)
    try {
      return await sender.run(asker, work)
    } catch (error) {
      asker.isAbandoned = leavesOutcomeOpen(call.fault ?? requestFault(error))
      if (asker.isAbandoned) this.#lingering.set(workspace, this.clock.now() + LINGER_MS)
      throw error
    } finally {
      this.#inFlight.delete(asker)
      ended.resolve()
    }
  }

  async ask(question: Question, withdrawn: AbortSignal): Promise<Reply> {
    const known = sender.getStore()
    const asker = known?.owner === this ? known : await this.#search()
    if (!asker || !this.#inFlight.has(asker))
      throw new Error('A question can be asked only during a call of a tool.')
    withdrawn.throwIfAborted()

    asker.asking++
    const asking = asker.elicit(question, withdrawn).finally(() => asker.asking--)
    asker.call.holdUntil(asking)
    return asking
  }

  /** The workspaces whose calls the server may be working on. */
  #workspaces(): Set<string> {
    for (const [workspace, end] of this.#lingering)
      if (end <= this.clock.now()) this.#lingering.delete(workspace)
    const calling = [...this.#inFlight].map(({ workspace }) => workspace)
    return new Set([...calling, ...this.#lingering.keys()])
  }

  /**
   * The call that asks waits for its answer, so it is the one that is left. That is a guess, and it
   * is never made between workspaces.
   */
  async #search(): Promise<Asker | undefined> {
    if (this.#workspaces().size > 1)
      throw refusal('The question names no call, and may be for another workspace.')

    const all = [...this.#inFlight]
    let suspects = all.length > 1 ? all.filter(({ asking }) => asking === 0) : all
    if (suspects.length <= 1) return suspects[0]

    const unclear = refusal('Several calls are under way, and any may be asking.')
    // Two searches would each wait for the other's call.
    if (this.#isSearching) throw unclear
    this.#isSearching = true
    try {
      while (suspects.length > 1) {
        await Promise.race(suspects.map(({ ended }) => ended))
        // A call that we gave up on may be the one that asks.
        if (suspects.some(({ isAbandoned }) => isAbandoned)) throw unclear
        suspects = suspects.filter((each) => this.#inFlight.has(each))
      }
      return suspects[0]
    } finally {
      this.#isSearching = false
    }
  }
}

/** Most servers hand this on as the call's result, so it is a model that reads it. */
function refusal(why: string): Error {
  return new Error(
    `${why} What the call did before it asked may have taken effect, so check before you make it again.`,
  )
}
