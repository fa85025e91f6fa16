/** Takes a tool call through its server's questions. Each opens a request, on which the run waits. */
import type { Clock } from '../../../../support/clock.js'
import { messageOf } from '../../../../protocol/errors.js'
import { sameJson, type Json, type JsonObject } from '../../../../support/json.js'
import { ELICITATION } from '../wire.js'
import type { Pause, ProvidedCall } from '../../../agent/tools/sources.js'
import type { ToolResult } from '../../../agent/tools/tool.js'
import { answerSchema, toReply, type Question, type Reply } from './elicitation.js'
import { McpError, partlyDone, asSentence } from '../errors.js'
import { OpenCall, type CallOutcome, type InputNeeded, type Send } from '../client/open-call.js'

/** All that a paused call needs to continue. It is journaled, so any process can resume it. */
interface CallProgress extends InputNeeded {
  /** The questions that were declined or cancelled. */
  refused: Question[]
  /** What the model is told beside the result. */
  notes: string[]
}

/** The tool call that the questions belong to. */
export interface ToolCall {
  server: string
  tool: string
  timeoutMs?: number
  send: Send
  /** Turns an error into the result that the model sees. */
  toErrorResult: (error: unknown) => ToolResult
}

/** A legacy server holds its call open while it asks, so its question cannot wait for ever. */
const OPEN_CALL_MS = 600_000
/** How long after its request has expired a call is kept, for the run to come back to it. */
const GRACE_MS = 60_000

export class ElicitationFlow {
  readonly #open = new Map<string, { call: OpenCall; cancelTimer(): void }>()

  constructor(private readonly clock: Clock) {}

  /** Begins a call, or goes on with it after an answer, up to its result or its next question. */
  async advance(toolCall: ToolCall, given: ProvidedCall): Promise<ToolResult | Pause> {
    const { state = { questions: [], refused: [], notes: [] }, answer } = given.resumed ?? {}
    const progress = structuredClone(state) as unknown as CallProgress

    let reply: Reply | undefined
    try {
      reply = takeAnswer(progress, answer)
    } catch (error) {
      return this.#pause(toolCall, progress, messageOf(error))
    }
    if (progress.questions.length > 0) return this.#pause(toolCall, progress)

    const next = await this.#exchange(toolCall, progress, reply, given).catch(
      toolCall.toErrorResult,
    )
    const { refused, notes } = progress
    if ('questions' in next) return this.#pause(toolCall, { ...next, refused, notes })
    const noteParts = notes.map((note) => ({ type: 'text', text: `[${note}]` }) as const)
    return { ...next, content: [...next.content, ...noteParts] }
  }

  close(): void {
    for (const id of [...this.#open.keys()]) this.#take(id)?.cancel()
  }

  async #exchange(
    { send }: ToolCall,
    { openCall, retry, refused, notes }: CallProgress,
    reply: Reply | undefined,
    given: ProvidedCall,
  ): Promise<CallOutcome> {
    const unanswered = new McpError(
      'server_error',
      'It needs an answer that the person did not give.',
    )
    if (reply && !openCall && !retry && refused.length > 0) throw unanswered

    const call = openCall ? this.#take(openCall) : new OpenCall(send, given, retry)
    if (!call) {
      throw new McpError(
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
      throw partlyDone(unanswered)
    }
    if (next.openCall) this.#open.set(call.id, { call, cancelTimer() {} })
    return next
  }

  #pause({ server, tool, ...toolCall }: ToolCall, progress: CallProgress, problem?: string): Pause {
    const { openCall = '', questions } = progress
    const [[, question]] = questions as [[string, Question]]
    const timeoutMs = toolCall.timeoutMs ?? (openCall ? OPEN_CALL_MS : undefined)

    // A run that is cancelled while it waits never resumes its call, so a timer ends the call.
    const open = this.#open.get(openCall)
    if (open) {
      open.cancelTimer()
      const end = this.clock.now() + (timeoutMs ?? 0) + GRACE_MS
      open.cancelTimer = this.clock.at(end, () => this.#take(openCall)?.cancel())
    }
    const payload = { server, tool, ...question, ...(problem && { problem }) }
    return {
      request: { kind: ELICITATION, payload, timeoutMs, argsSchema: answerSchema(question) },
      state: progress as unknown as Json,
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
function takeAnswer(progress: CallProgress, answer: JsonObject | undefined): Reply | undefined {
  const [first, ...rest] = progress.questions
  if (!first) return undefined
  const [key, question] = first
  const reply = toReply(question, answer)

  const { retry, refused, notes } = progress
  progress.questions = rest
  if (retry) retry.inputResponses = { ...retry.inputResponses, [key]: reply }
  if (reply.action !== 'accept') refused.push(question)
  if (!answer) notes.push("Nobody answered the server's question in time.")
  if (reply.action === 'decline' && typeof answer?.reason === 'string' && answer.reason)
    notes.push(`A person declined the server's question. The reason: ${asSentence(answer.reason)}`)
  return reply
}
