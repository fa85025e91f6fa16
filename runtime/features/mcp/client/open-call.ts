/**
 * A tool call in flight. A legacy server asks its questions in mid-call, so the call may outlive
 * the execution that began it, which ends while it waits for a person.
 */
import { randomUUID } from 'node:crypto'
import { deferred, type Deferred } from '../../../../support/deferred.js'
import type { ProvidedCall } from '../../../agent/tools/sources.js'
import type { ToolResult } from '../../../agent/tools/tool.js'
import type { Elicit, Question, Reply } from '../tools/elicitation.js'
import { partlyDone, toMcpError } from '../errors.js'

/** The fields that a modern server is sent when a call is repeated with its answers. */
export type Retry = { inputResponses?: Record<string, Reply | object>; requestState?: string }

/** The server cannot go on before a person has answered these. */
export interface InputNeeded {
  questions: [key: string, question: Question][]
  /** The replies are added to this. Without it, the call is repeated unchanged. */
  retry?: Retry
  /** The id of the open call that waits for the reply, in place of a retry. */
  openCall?: string
}

/** What a connection is given for one request of a call. */
export interface Exchange extends Pick<
  ProvidedCall,
  'signal' | 'onUpdate' | 'idempotencyKey' | 'sample' | 'workspace'
> {
  /** The call's progress so far, which `perform` updates. A resent request continues from it. */
  retry?: Retry
  elicit: Elicit
}

/** How far one request has taken a call: to its result, or to a question. */
export type CallOutcome = ToolResult | InputNeeded

export type Send = (exchange: Exchange) => Promise<CallOutcome>

interface Asked {
  question: Question
  withdrawn: AbortSignal
  reply: Deferred<Reply>
}

export class OpenCall {
  readonly id = randomUUID()
  readonly #controller = new AbortController()
  readonly #outcome: Promise<CallOutcome>
  /** The open questions. Only the first is shown to a person. */
  readonly #asked: Asked[] = []
  #changed = deferred()
  #hasEnded = false
  #given: ProvidedCall

  constructor(send: Send, given: ProvidedCall, retry?: Retry) {
    this.#given = given
    this.#follow(given)
    const exchange: Exchange = {
      retry,
      workspace: given.workspace,
      signal: this.#controller.signal,
      idempotencyKey: given.idempotencyKey,
      // Progress is dropped while a question is open, or the run would seem to be working.
      onUpdate: (progress) => void (this.#asked.length === 0 && this.#given.onUpdate(progress)),
      sample: (request) => this.#given.sample(request),
      elicit: (question, withdrawn) => this.#elicit(question, withdrawn),
    }
    this.#outcome = send(exchange).catch((error: unknown) => {
      throw exchange.retry ? partlyDone(toMcpError(error)) : error
    })
    const end = () => {
      this.#hasEnded = true
      for (const { reply } of this.#asked) reply.resolve({ action: 'cancel' })
      this.#changed.resolve()
    }
    this.#outcome.then(end, end)
  }

  /** Waits for the call's next question, or its result. */
  async next(): Promise<CallOutcome> {
    while (!this.#hasEnded) {
      const [first] = this.#asked
      if (first?.withdrawn.aborted) this.#asked.shift()
      else if (first) return { questions: [['', first.question]], openCall: this.id }
      else await (this.#changed = deferred()).promise
    }
    return this.#outcome
  }

  /** Answers the first question. False if the server had stopped waiting for it. */
  answer(reply: Reply, given: ProvidedCall): boolean {
    this.#follow(given)
    const asked = this.#asked.shift()
    asked?.reply.resolve(reply)
    return asked !== undefined && !asked.withdrawn.aborted && !this.#hasEnded
  }

  /** Cancels the call. The SDK notifies the server. */
  readonly cancel = (): void => this.#controller.abort()

  #follow(given: ProvidedCall): void {
    this.#given = given
    if (given.signal.aborted) this.cancel()
    given.signal.addEventListener('abort', this.cancel)
  }

  #elicit(question: Question, withdrawn: AbortSignal): Promise<Reply> {
    const reply = deferred<Reply>()
    withdrawn.addEventListener('abort', () => reply.resolve({ action: 'cancel' }))
    this.#asked.push({ question, withdrawn, reply })
    this.#changed.resolve()
    return reply.promise
  }
}
