/** Waits for an outcome on behalf of an MCP client, and offers its user the requests on the way. */
import {
  inputRequired,
  inputResponse,
  type ClientCapabilities,
  type InputRequiredResult,
} from '@modelcontextprotocol/server'
import type { AgentsClient, WaitOptions } from '../../../../client/index.js'
import { hasScope } from '../../../../protocol/api/access.js'
import { isFinal, type Outcome } from '../../../../protocol/api/entities.js'
import { fromFailure, hasCode, toFailure, WakelogError } from '../../../../protocol/errors.js'
import type { RequestInfo } from '../../../../protocol/api/requests.js'
import { toAnswer, toElicitation } from './request-forms.js'

/** The MCP client that makes a call. */
export interface Caller {
  signal: AbortSignal
  /** The kinds of elicitation that the client supports. */
  elicitation?: ClientCapabilities['elicitation']
  /**
   * On a retry, `<questions so far>:<id of the message>`, and the user's replies by request. Neither
   * needs a signature: both go to the ordinary routes, with the caller's own credentials.
   */
  state?: string
  responses?: Record<string, unknown>
}

/** In place of a result: the client is to ask its user, and then call again. */
export class AskingUser {
  constructor(readonly result: InputRequiredResult) {}
}

/** How often a wait checks for an open request to offer to the user. */
const POLL_MS = 500
/**
 * The SDKs fail a call after 8 or 10 questions, with an error that names no message. A model would
 * then send the message again, so the call ends sooner, with an outcome to go on from.
 */
const MOST_QUESTIONS = 5

/** `first` sends the message or names it. A retry goes on with the message that it has. */
export async function followOutcome(
  client: AgentsClient,
  caller: Caller,
  { url, timeoutMs }: { url: string; timeoutMs: number },
  first: (wait: WaitOptions) => Promise<Outcome<unknown>>,
): Promise<object> {
  const { signal, elicitation, state = '' } = caller
  const [, asked = 0, id] = /^(\d+):(.*)$/s.exec(state) ?? []
  if (state && id === undefined)
    throw new WakelogError('INVALID_REQUEST', 'The requestState is not one that Wakelog gave.')
  // A token that may only send cannot list them.
  const listRequests = () => client.requests({ entity: url }).catch(() => undefined)
  const end = Date.now() + timeoutMs

  let sent = id
  try {
    return await follow()
  } catch (error) {
    if (sent === undefined) throw error
    // A model that hears only of a failure sends the message again.
    const { code, message } = toFailure(error, 'INTERNAL')
    const advice = `The message was sent, so do not send it again. Call get_outcome with the id ${JSON.stringify(sent)}.`
    throw fromFailure({ code, message: `${message} ${advice}` })
  }

  async function follow(): Promise<object> {
    const mayAsk = elicitation !== undefined && hasScope(await client.access(), 'approve')
    if (mayAsk && id !== undefined) {
      const isDismissed = !(await passOnReplies(client, caller, (await listRequests()) ?? []))
      if (isDismissed) return explained(await client.outcome(url, id, { timeout: 0, signal }))
    }

    const wait = () => ({
      timeout: Math.max(0, Math.min(end - Date.now(), mayAsk ? POLL_MS : Infinity)),
      signal,
    })
    let outcome = await (id === undefined ? first(wait()) : client.outcome(url, id, wait()))
    sent = outcome.id
    while (mayAsk && !isFinal(outcome.status)) {
      for (const request of (outcome.status === 'waiting' && (await listRequests())) || []) {
        const asking = toElicitation(request, elicitation)
        if (!asking) continue
        if (Number(asked) >= MOST_QUESTIONS) return explained(outcome)
        const requestState = `${Number(asked) + 1}:${outcome.id}`
        const inputRequests = { [request.id]: asking }
        return new AskingUser(inputRequired({ inputRequests, requestState }))
      }
      if (Date.now() >= end) break
      outcome = await client.outcome(url, outcome.id, wait())
    }
    return explained(outcome)
  }

  /** An outcome that is not final says what it waits for. */
  async function explained(last: Outcome<unknown>): Promise<object> {
    return isFinal(last.status) ? last : { ...last, openRequests: await listRequests() }
  }
}

/** Answers requests with the user's replies. False if they dismissed one, which then stays open. */
async function passOnReplies(
  client: AgentsClient,
  { responses }: Caller,
  open: RequestInfo[],
): Promise<boolean> {
  for (const request of open) {
    const reply = inputResponse(responses, request.id)
    if (reply.kind !== 'elicit') continue
    const answer = toAnswer(request, reply)
    if (!answer) return false
    await client.answer(request.id, answer).catch((error: unknown) => {
      if (!hasCode(error, 'REQUEST_CLOSED')) throw error
    })
  }
  return true
}
