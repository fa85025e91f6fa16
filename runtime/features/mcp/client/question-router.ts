/**
 * Routes a legacy server's elicitation request to its tool call. The request names no call, and one
 * connection serves every workspace, so a wrong guess would show it to another tenant.
 */
import { AsyncLocalStorage } from 'node:async_hooks'
import type { Clock } from '../../../../support/clock.js'
import { deferred } from '../../../../support/deferred.js'
import type { Elicit, Question, Reply } from '../tools/elicitation.js'
import { mayHaveTakenEffect } from '../errors.js'
import type { PendingCall } from './pending-call.js'
import { requestError } from './requests.js'

interface ActiveCall {
  owner: QuestionRouter
  call: PendingCall
  workspace: string
  elicit: Elicit
  /** How many of the call's questions await an answer. */
  openQuestions: number
  /** The call ended on our side with no reply, so the server may still be running it. */
  isAbandoned?: boolean
  ended: Promise<void>
}

/** Streamable HTTP reads a call's own stream in the context in which the call was sent. */
const currentCall = new AsyncLocalStorage<ActiveCall>()

/** How long a server is taken to go on with a call that was cancelled, timed out or broke off. */
const LINGER_MS = 600_000

export class QuestionRouter {
  readonly #inFlight = new Set<ActiveCall>()
  /** For each workspace, the time until which one of its abandoned calls may still ask. */
  readonly #lingering = new Map<string, number>()
  #isSearching = false

  constructor(private readonly clock: Clock) {}

  async during<Value>(
    call: PendingCall,
    { workspace, elicit }: Pick<ActiveCall, 'workspace' | 'elicit'>,
    work: () => Promise<Value>,
  ): Promise<Value> {
    const ended = deferred()
    const active: ActiveCall = {
      owner: this,
      call,
      workspace,
      elicit,
      openQuestions: 0,
      ended: ended.promise,
    }
    this.#inFlight.add(active)
    try {
      return await currentCall.run(active, work)
    } catch (error) {
      active.isAbandoned = mayHaveTakenEffect(call.failure ?? requestError(error))
      if (active.isAbandoned) this.#lingering.set(workspace, this.clock.now() + LINGER_MS)
      throw error
    } finally {
      this.#inFlight.delete(active)
      ended.resolve()
    }
  }

  async ask(question: Question, withdrawn: AbortSignal): Promise<Reply> {
    const known = currentCall.getStore()
    const active = known?.owner === this ? known : await this.#search()
    if (!active || !this.#inFlight.has(active))
      throw new Error('A question can be asked only during a call of a tool.')
    withdrawn.throwIfAborted()

    active.openQuestions++
    const asking = active.elicit(question, withdrawn).finally(() => active.openQuestions--)
    active.call.holdUntil(asking)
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
   * Finds the asking call by elimination: it cannot end before it is answered, so it is the last
   * one left. That is a guess, so it is never made between workspaces.
   */
  async #search(): Promise<ActiveCall | undefined> {
    if (this.#workspaces().size > 1)
      throw refusal('The question names no call, and may be for another workspace.')

    const all = [...this.#inFlight]
    let candidates = all.length > 1 ? all.filter((each) => each.openQuestions === 0) : all
    if (candidates.length <= 1) return candidates[0]

    const unclear = refusal('Several calls are under way, and any may be asking.')
    // Two searches would each wait for the other's call.
    if (this.#isSearching) throw unclear
    this.#isSearching = true
    try {
      while (candidates.length > 1) {
        await Promise.race(candidates.map(({ ended }) => ended))
        // A call that we gave up on may be the one that asks.
        if (candidates.some(({ isAbandoned }) => isAbandoned)) throw unclear
        candidates = candidates.filter((each) => this.#inFlight.has(each))
      }
      return candidates[0]
    } finally {
      this.#isSearching = false
    }
  }
}

/** Most servers return this error as the call's result, so it is worded for a model. */
function refusal(why: string): Error {
  return new Error(
    `${why} What the call did before it asked may have taken effect, so check before you make it again.`,
  )
}
