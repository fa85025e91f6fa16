/**
 * Ties `sign_in` requests to their flows. The invariant: an open request is listed in the flow whose
 * link it shows. So a request joins its flow in the transaction that opens it, or is answered there if
 * the flow has ended, and the transaction that ends a flow answers its requests.
 */
import { SIGN_IN, streamOfRequest } from '../../../../protocol/api/requests.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { timelineTypes } from '../../../../protocol/log/timeline.js'
import { recordOf, type JsonObject } from '../../../../support/json.js'
import type { OperationDeps } from '../../../engine/operations/deps.js'
import { answerRequest } from '../../../engine/operations/triggers/waits.js'
import type { Draft } from '../../../engine/write/draft.js'
import type { Touched } from '../../../engine/write/open-stream.js'
import type { Keyring } from '../../../store/keyring.js'
import type { StoredRequest } from '../../../store/records/tables.js'
import { editAccount, parseState, type Account, type PendingFlow } from './accounts.js'

/** The answer to a request whose link no longer works. Its run looks again at what it needs. */
export const SUPERSEDED = { result: 'superseded' }

const isSignIn = ({ type, value }: StreamEvent) =>
  type === timelineTypes.requests && value?.kind === SIGN_IN

/** It runs after every operation, so it makes no promise unless a sign-in is involved. */
export function followUpSignIns(
  draft: Draft,
  { record, events, erased }: Touched,
  { keyring }: OperationDeps,
): Promise<void> | undefined {
  if (record.kind !== 'entity' || erased || !events.some(isSignIn)) return undefined
  return (async () => {
    for (const { key } of events.filter(isSignIn)) {
      // A fork copies the events of requests, but not the requests.
      const request = await draft.get('requests', record, key)
      if (request) await track(draft, keyring, request)
    }
  })()
}

async function track(draft: Draft, keyring: Keyring, request: StoredRequest): Promise<void> {
  const { id, workspace, subject, status, answer } = request
  const url = String(recordOf(request.payload).url)
  const state = (URL.canParse(url) && new URL(url).searchParams.get('state')) || ''
  const { key } = parseState(state) ?? {}
  // A handler may open a request of this kind for a sign-in of its own.
  if (key === undefined || subject === undefined) return

  await editAccount(draft, keyring, { workspace, subject, key }, async (account) => {
    const flow = account.flows.find((each) => each.state === state)
    if (!flow) return answerIfOpen(draft, id, SUPERSEDED)
    flow.requests = flow.requests.filter((each) => each !== id)
    if (status === 'open') flow.requests.push(id)
    else if (status !== 'answered' || answer?.approved === false) account.declined = true
  })
}

/** Removes flows from an account, and gives their requests this answer. */
export async function endFlows(
  draft: Draft,
  account: Account,
  flows: PendingFlow[],
  answer: JsonObject,
): Promise<void> {
  account.flows = account.flows.filter((flow) => !flows.includes(flow))
  for (const id of flows.flatMap(({ requests }) => requests)) await answerIfOpen(draft, id, answer)
}

async function answerIfOpen(draft: Draft, id: string, answer: JsonObject): Promise<void> {
  const entity = await draft.entity(streamOfRequest(id))
  const request = entity && (await draft.get('requests', entity, id))
  if (entity && request?.status === 'open') await answerRequest(draft, entity, request, answer)
}
