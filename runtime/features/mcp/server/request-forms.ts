/** A Wakelog request as a question for an MCP client's user, and their reply as its answer. */
import {
  inputRequired,
  isSpecType,
  type ClientCapabilities,
  type InputRequest,
} from '@modelcontextprotocol/server'
import { isObject } from '../../../../support/json.js'
import { ELICITATION } from '../wire.js'
import { APPROVAL, type Answer, type RequestInfo } from '../../../../protocol/api/requests.js'

const approved = { type: 'boolean', title: 'Approve' }
const text = (title: string) => ({ type: 'string', title })

/** Some clients accept a form with no fields unasked, so consent is a field that must be set. */
const approvalForm = {
  type: 'object',
  properties: { approved, reason: text('Reason') },
  required: ['approved'],
}
const otherForm = { type: 'object', properties: { answer: text('Answer'), approved } }

/** A request as an elicitation, or undefined if the client does not support its mode. */
export function toElicitation(
  request: RequestInfo,
  { form, url }: NonNullable<ClientCapabilities['elicitation']>,
): InputRequest | undefined {
  const params = paramsOf(request)
  if (params.mode === 'url') {
    const { message, url: page } = params
    return url && typeof page === 'string'
      ? inputRequired.elicitUrl({ message, url: page })
      : undefined
  }
  const elicitation = { method: 'elicitation/create', params }
  // A client that declares no mode supports forms.
  return (form ?? !url) && isSpecType.ElicitRequest(elicitation) ? elicitation : undefined
}

/** A payload is never shortened: it is what somebody is about to approve. */
function paramsOf(request: RequestInfo): Record<string, unknown> & { message: string } {
  const { entityUrl, kind, payload } = request
  if (kind === ELICITATION && isObject(payload) && typeof payload.server === 'string') {
    const { server, message, problem, mode, requestedSchema, url } = payload
    const lines = [`The MCP server "${server}" asks, for ${entityUrl}:`, message, problem]
    const said = lines.filter((line) => typeof line === 'string').join('\n')
    return { mode, message: said, ...(mode === 'url' ? { url } : { requestedSchema }) }
  }
  const isApproval = kind === APPROVAL
  const wish = isApproval ? 'wants an approval' : `asks for "${kind}"`
  return {
    mode: 'form',
    message: `${entityUrl} ${wish}:\n${JSON.stringify(payload, undefined, 2)}`,
    requestedSchema: isApproval ? approvalForm : otherForm,
  }
}

/** Gives nothing if the user dismissed the question, or left its form empty. */
export function toAnswer(
  request: RequestInfo,
  { action, content = {} }: { action: string; content?: Record<string, unknown> },
): Answer | undefined {
  if (action !== 'accept') return action === 'decline' ? { approved: false } : undefined
  const { mode, requestedSchema } = paramsOf(request)
  if (mode === 'url') return { approved: true }
  if (requestedSchema !== approvalForm && requestedSchema !== otherForm) return { result: content }

  const { answer, approved: isApproved, reason } = content
  if (requestedSchema === otherForm && typeof answer === 'string' && answer)
    return { result: answer }
  if (typeof isApproved !== 'boolean') return undefined
  return { approved: isApproved, reason: typeof reason === 'string' && reason ? reason : undefined }
}
