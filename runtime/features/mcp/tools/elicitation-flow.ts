/** Carries a call through its server's questions. Each becomes a request, and the run parks on it. */
import type { Clock } from '../../../../support/clock.js'
import { messageOf } from '../../../../protocol/errors.js'
import { sameJson, type Json, type JsonObject } from '../../../../support/json.js'
import { ELICITATION } from '../wire.js'
import type { Pause, ProvidedCall } from '../../../agent/tools/sources.js'
import type { ToolResult } from '../../../agent/tools/tool.js'
import { answerSchema, toReply, type Question, type Reply } from './elicitation.js'
import { Fault, midway, sentence } from '../errors.js'
import { OpenCall, type InputNeeded, type Send } from '../client/open-call.js'

/** All that a call needs in order to go on. It is journaled, so any process can take it up. */
interface Dialogue extends InputNeeded {
  /** The questions that were declined or cancelled. */
  refused: Question[]
  /** What the model is told beside the result. */
  notes: string[]
}

/** The call that a dialogue is about. */
export interface Topic {
  server: string
  tool: string
  timeoutMs?: number
  send: Send
  /** The result that stands for a fault. */
  failure: (error: unknown) => ToolResult
}

/** A legacy server holds its call open while it asks, so its question cannot wait for ever. */
const OPEN_CALL_MS = 600_000
/** How long after its request has expired a call is kept, for the run to come back to it. */
const GRACE_MS = 60_000

export class Dialogues {
  readonly #open = new Map<string, { call: OpenCall; cancelTimer(): void }>()

  constructor(private readonly clock: Clock) {}

  /** Begins a call, or goes on with it after an answer, up to its result or its next question. */
  async advance(topic: Topic, given: ProvidedCall): Promise<ToolResult | Pause> {
    const { state = { questions: [], refused: [], notes: [] }, answer } = given.resumed ?? {}
    const dialogue = structuredClone(state) as unknown as Dialogue

    let reply: Reply | undefined
    try {
      reply = takeAnswer(dialogue, answer)
    } catch (error) {
      return this.#pause(topic, dialogue, messageOf(error))
    }
    if (dialogue.questions.length > 0) return this.#pause(topic, dialogue)

    const next = await this.#exchange(topic, dialogue, reply, given).catch(topic.failure)
    const { refused, notes } = dialogue
    if ('questions' in next) return this.#pause(topic, { ...next, refused, notes })
    const told = notes.map((note) => ({ type: 'text', text: `[${note}]` }) as const)
    return { ...next, content: [...next.content, ...told] }
  }

  close(): void {
    for (const id of [...this.#open.keys()]) this.#take(id)?.cancel()
  }

  async #exchange(
    { send }: Topic,
    { openCall, retry, refused, notes }: Dialogue,
    reply: Reply | undefined,
    given: ProvidedCall,
  ): ReturnType<Send> {
    const unanswered = new Fault('server_error', 'It needs an answer that the person did not give.')
    if (reply && !openCall && !retry && refused.length > 0) throw unanswered

    const call = openCall ? this.#take(openCall) : new OpenCall(send, given, retry)
    if (!call) {
      throw new Fault(
        'transport_error',
        'The call was cut off while its question was open, so the answer was not delivered. What it did before it asked may have taken effect.',
      )
    }
    if (openCall && reply && !call.answer(reply, given))
      notes.push('The server had stopped waiting for an answer to its question, and got none.')

    const next = await call.next()
    if (!('questions' in next)) return next
    // Many servers ask until they hear yes, which would leave a person no way to say no.
    if (next.questions.some(([, asked]) => refused.some((each) => sameJson(each, asked)))) {
      call.cancel()
      throw midway(unanswered)
    }
    if (next.openCall) this.#open.set(call.id, { call, cancelTimer() {} })
    return next
  }

  #pause({ server, tool, ...topic }: Topic, dialogue: Dialogue, problem?: string): Pause {
    const { openCall = '', questions } = dialogue
    const [[, question]] = questions as [[string, Question]]
    const timeoutMs = topic.timeoutMs ?? (openCall ? OPEN_CALL_MS : undefined)

    // A run that is cancelled while it is parked never comes back for its call.
    const open = this.#open.get(openCall)
    if (open) {
      open.cancelTimer()
      const end = this.clock.now() + (timeoutMs ?? 0) + GRACE_MS
      open.cancelTimer = this.clock.at(end, () => this.#take(openCall)?.cancel())
    }
    const payload = { server, tool, ...question, ...(problem && { problem }) }
    return {
      request: { kind: ELICITATION, payload, timeoutMs, argsSchema: answerSchema(question) },
      state: dialogue as unknown as Json,
    }
  }

  #take(id: string): OpenCall | undefined {
    const open = this.#open.get(id)
    this.#open.delete(id)
    open?.cancelTimer()
    return open?.call
  }
}

/** Settles the first question, if there is one. Throws, and changes nothing, if the answer does not fit. */
function takeAnswer(dialogue: Dialogue, answer: JsonObject | undefined): Reply | undefined {
  const [first, ...rest] = dialogue.questions
  if (!first) return undefined
  const [key, question] = first
  const reply = toReply(question, answer)

  const { retry, refused, notes } = dialogue
  dialogue.questions = rest
  if (retry) retry.inputResponses = { ...retry.inputResponses, [key]: reply }
  if (reply.action !== 'accept') refused.push(question)
  if (!answer) notes.push("Nobody answered the server's question in time.")
  if (reply.action === 'decline' && typeof answer?.reason === 'string' && answer.reason)
    notes.push(`A person declined the server's question. The reason: ${sentence(answer.reason)}`)
  return reply
}
