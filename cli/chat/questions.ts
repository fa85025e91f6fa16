/** Requests, as questions in a conversation. */
import {
  readTimeline,
  type Answer,
  type JsonObject,
  type LiveTimeline,
  type Observation,
  type RequestInfo,
  type Timeline,
} from '../../client/index.js'
import { isFinal } from '../../protocol/api/entities.js'
import { parseJson } from '../../protocol/decode.js'
import { recordOf } from '../../support/json.js'
import { APPROVAL } from '../../protocol/api/requests.js'
import { WakelogError } from '../../protocol/errors.js'
import { isInBackground } from '../../protocol/log/endings.js'
import { verdictOf } from '../callers.js'
import { oneLine, paint } from '../terminal.js'
import { indent } from './transcript.js'

export type ChatView = Observation<LiveTimeline>

/**
 * Which requests have been shown, and which one a typed line answers. While a background approval is
 * open the conversation goes on, and a "yes" is meant for the model. So only a command answers one.
 */
export class Questions {
  /** The request that a bare "y" or "n" answers. */
  asked?: RequestInfo
  /** The background approvals, in the order of their numbers. */
  readonly #numbered: string[] = []
  readonly #answered = new Set<string>()
  /** The requests that have been shown, and that have had no answer from here. */
  readonly #unanswered = new Set<string>()
  #open: RequestInfo[] = []
  #hasBegun = false

  constructor(
    private readonly url: string,
    private readonly view: ChatView,
  ) {}

  /** The lines to show, now that these requests are open. */
  update(requests: readonly RequestInfo[]): string[] {
    const lines: string[] = []
    this.#open = requests.filter((request) => !this.#isClosed(request))
    const blocking = []
    for (const request of this.#open) {
      const isBackground = this.#numbered.includes(request.id) || this.#isBackground(request)
      if (isBackground === false) blocking.push(request)
      if (isBackground && !this.#numbered.includes(request.id))
        lines.push(this.#show(request, this.#numbered.push(request.id)))
    }
    if (!blocking.some(({ id }) => id === this.asked?.id)) {
      this.asked = blocking[0]
      if (this.asked) lines.push(this.#show(this.asked))
    }
    this.#hasBegun = true
    return lines
  }

  /** Whether the view has a request that is still to come in the list, and so to be shown. */
  get isBehind(): boolean {
    return readTimeline(this.view).requests.some(
      ({ id }) => !this.#answered.has(id) && !this.#open.some((each) => each.id === id),
    )
  }

  /** What a typed line answers, if it is an answer. */
  read(line: string): { id: string; answer: Answer } | undefined {
    const [, verb, number, rest = ''] =
      /^\/(approve|deny)(?:\s+#(\d+))?(?:\s+(.*))?$/s.exec(line) ?? []
    if (!verb) {
      const answer = this.asked && answerIn(line)
      return this.asked && answer && { id: this.asked.id, answer }
    }
    const id = this.#named(verb, number)
    if (verb === 'deny') return { id, answer: { approved: false, reason: rest || undefined } }
    if (rest === '') return { id, answer: { approved: true } }
    if (rest.startsWith('{'))
      return { id, answer: { approved: true, args: parseJson(rest, 'The edit') as JsonObject } }
    throw new WakelogError(
      'INVALID_VALUE',
      'Write it like /approve, /approve #2 or /approve {JSON}.',
    )
  }

  async answer(id: string, send: () => Promise<unknown>): Promise<void> {
    this.#unanswered.delete(id)
    await send().catch((error: unknown) => {
      this.#unanswered.add(id)
      throw error
    })
    this.#answered.add(id)
  }

  /** A number is needed once a second has been shown, lest an answer reach one that has just come. */
  #named(verb: string, number: string | undefined): string {
    const numbers = this.#open.flatMap(({ id }) => this.#numbered.indexOf(id) + 1 || [])
    const only =
      this.#numbered.length === 1 && numbers.length === 1 && !this.asked ? '1' : undefined
    const chosen = Number(number ?? only)
    const id = numbers.includes(chosen) ? this.#numbered[chosen - 1] : undefined
    if (id !== undefined) return id
    if (this.asked && number === undefined && numbers.length === 0) return this.asked.id
    const choices = numbers.map((each) => `/${verb} #${each}`).join(' or ')
    const message = choices ? `Say which: ${choices}.` : 'No such approval is open.'
    throw new WakelogError('INVALID_VALUE', message)
  }

  /** The list and the view arrive apart, so the list may still have a request that has ended. */
  #isClosed({ id, entityUrl }: RequestInfo): boolean {
    const row = entityUrl === this.url ? this.view.collections.requests.get(id) : undefined
    return this.#answered.has(id) || (row !== undefined && row.status !== 'open')
  }

  /** Undefined while the view has yet to get the request, which the list may have first. */
  #isBackground({ id, entityUrl, kind, payload }: RequestInfo): boolean | undefined {
    const { requests, toolCalls, outcomes, inbox, wakes } = this.view.collections
    if (entityUrl !== this.url || kind !== APPROVAL) return false
    if (!requests.has(id) && this.#hasBegun) return undefined
    // An old one's call is not loaded, but no wake that could be waiting for it is still open.
    const mayWait = ({ key, status }: Timeline['outcomes']) =>
      !isFinal(status) &&
      (inbox.placeOf(key) ?? wakes.placeOf(key) ?? -1) <= (requests.placeOf(id) ?? -1)
    if (!outcomes.toArray.some(mayWait)) return true
    const { toolCallId } = recordOf(payload)
    return toolCalls.toArray.some((row) => isInBackground(row) && row.tool_call_id === toolCallId)
  }

  #show(request: RequestInfo, number?: number): string {
    this.#unanswered.add(request.id)
    return questionOf(request, number)
  }

  /** Without this, a question that somebody else has answered would go away with no word. */
  answersFromElsewhere(): string[] {
    return [...this.#unanswered].flatMap((id) => {
      const row = this.view.collections.requests.get(id)
      if (row?.status !== 'answered') return []
      this.#unanswered.delete(id)
      return paint.dim(`· The request was ${verdictOf(row)}.`)
    })
  }
}

/** A payload is never shortened: it is what somebody is about to approve. */
function questionOf({ entityUrl, kind, payload }: RequestInfo, number?: number): string {
  const { toolName, args = payload, reason } = recordOf(payload)
  const isCall = typeof toolName === 'string'
  const wish =
    kind === APPROVAL
      ? `wants ${isCall ? `to call ${toolName}` : 'an approval'}`
      : `asks for ${isCall ? `the result of ${toolName}` : `"${kind}"`}`
  const why = isCall && typeof reason === 'string' ? `: ${reason}` : ''
  const choices =
    number !== undefined
      ? `The chat goes on. "/approve #${number}" approves, "/deny #${number} [reason]" denies.`
      : kind === APPROVAL
        ? '"y" approves, "n [reason]" denies, "e {JSON}" approves other arguments.'
        : '"/answer <text or JSON>" answers, "y" approves, "n [reason]" denies.'

  return [
    paint.magenta(`? ${oneLine(`${entityUrl} ${wish}${why}`)}`),
    `  ${indent(JSON.stringify(isCall ? args : payload, undefined, 2))}`,
    paint.dim(`  ${choices} Anything else is a message.`),
  ].join('\n')
}

/** Parses a typed answer. Only a bare "y" or "yes" approves. Other text gives undefined. */
function answerIn(line: string): Answer | undefined {
  if (/^y(es)?$/i.test(line)) return { approved: true }

  const denial = /^no?(?:[\s,]+(.*))?$/i.exec(line)
  if (denial) return { approved: false, reason: denial[1] || undefined }

  const edit = /^e(?:dit)?\s+(\{.*)$/is.exec(line)?.[1]
  if (edit) return { approved: true, args: parseJson(edit, 'The edit') as JsonObject }

  const result = /^\/answer\s+(.*)$/s.exec(line)?.[1]
  if (result === undefined) return undefined
  const isJson = /^([[{"]|(true|false|null|-?(0|[1-9]\d*)(\.\d+)?)$)/.test(result)
  return { result: isJson ? parseJson(result, 'The answer') : result }
}
