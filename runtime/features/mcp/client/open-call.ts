/**
 * A call that is under way. A legacy server asks its questions in the middle of one, so it may
 * outlive the handler that began it, which is let go while it waits for a person.
 */
import { randomUUID } from 'node:crypto'
import { deferred, type Deferred } from '../../../../support/deferred.js'
import type { ProvidedCall } from '../../../agent/tools/sources.js'
import type { ToolResult } from '../../../agent/tools/tool.js'
import type { Elicit, Question, Reply } from '../tools/elicitation.js'
import { midway, toFault } from '../errors.js'

/** What a modern server gets back when a call is made again. */
export type Retry = { inputResponses?: Record<string, Reply | object>; requestState?: string }

/** The server cannot go on before a person has answered these. */
export interface InputNeeded {
  questions: [key: string, question: Question][]
  /** The replies go into this. Without it, the call is made again just as it was. */
  retry?: Retry
  /** The id of the open call that waits for the reply, in place of a retry. */
  openCall?: string
}

/** What a connection is given for one request of a call. */
export interface Exchange extends Pick<
  ProvidedCall,
  'signal' | 'onUpdate' | 'idempotencyKey' | 'sample' | 'workspace'
> {
  /** How far the call has come. A request that is sent again must go on from there. */
  retry?: Retry
  onRetry: (retry: Retry) => void
  elicit: Elicit
}

export type Send = (exchange: Exchange) => Promise<ToolResult | InputNeeded>

interface Asked {
  question: Question
  withdrawn: AbortSignal
  reply: Deferred<Reply>
}

export class OpenCall {
  readonly id = randomUUID()
  readonly #controller = new AbortController()
  readonly #ending: ReturnType<Send>
  /** The first is the one that a person is shown. */
  readonly #asked: Asked[] = []
  #news = deferred()
  #hasEnded = false
  #given: ProvidedCall

  constructor(send: Send, given: ProvidedCall, retry?: Retry) {
    this.#given = given
    this.#follow(given)
    const exchange: Exchange = {
      retry,
      onRetry: (next) => void (exchange.retry = next),
      workspace: given.workspace,
      signal: this.#controller.signal,
      idempotencyKey: given.idempotencyKey,
      // Progress would show a run that waits for a person as one that works.
      onUpdate: (progress) => void (this.#asked.length === 0 && this.#given.onUpdate(progress)),
      sample: (request) => this.#given.sample(request),
      elicit: (question, withdrawn) => this.#elicit(question, withdrawn),
    }
    this.#ending = send(exchange).catch((error: unknown) => {
      throw exchange.retry ? midway(toFault(error)) : error
    })
    const end = () => {
      this.#hasEnded = true
      for (const { reply } of this.#asked) reply.resolve({ action: 'cancel' })
      this.#news.resolve()
    }
    this.#ending.then(end, end)
  }

  /** Its next question, or how it ended. */
  async next(): ReturnType<Send> {
    while (!this.#hasEnded) {
      const [first] = this.#asked
      if (first?.withdrawn.aborted) this.#asked.shift()
      else if (first) return { questions: [['', first.question]], openCall: this.id }
      else await (this.#news = deferred()).promise
    }
    return this.#ending
  }

  /** Says whether the server was still waiting for the reply. */
  answer(reply: Reply, given: ProvidedCall): boolean {
    this.#follow(given)
    const asked = this.#asked.shift()
    asked?.reply.resolve(reply)
    return asked !== undefined && !asked.withdrawn.aborted && !this.#hasEnded
  }

  /** The server is told that the call is cancelled. */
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
    this.#news.resolve()
    return reply.promise
  }
}
