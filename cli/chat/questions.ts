/** Requests, as questions in a conversation. */
import type { Answer, JsonObject, RequestInfo } from '../../client/index.js'
import { parseJson } from '../../protocol/decode.js'
import { recordOf } from '../../support/json.js'
import { APPROVAL } from '../../protocol/api/requests.js'
import { oneLine, paint } from '../terminal.js'
import { indent } from './transcript.js'

/** A payload is never shortened: it is what somebody is about to approve. */
export function questionOf({ entityUrl, kind, payload }: RequestInfo): string {
  const { toolName, args = payload, reason } = recordOf(payload)
  const isCall = typeof toolName === 'string'
  const wish =
    kind === APPROVAL
      ? `wants ${isCall ? `to call ${toolName}` : 'an approval'}`
      : `asks for ${isCall ? `the result of ${toolName}` : `"${kind}"`}`
  const why = isCall && typeof reason === 'string' ? `: ${reason}` : ''
  const choices =
    kind === APPROVAL
      ? '"y" approves, "n [reason]" denies, "e {JSON}" approves other arguments.'
      : '"/answer <text or JSON>" answers, "y" approves, "n [reason]" denies.'

  return [
    paint.magenta(`? ${oneLine(`${entityUrl} ${wish}${why}`)}`),
    `  ${indent(JSON.stringify(isCall ? args : payload, undefined, 2))}`,
    paint.dim(`  ${choices} Anything else is a message.`),
  ].join('\n')
}

/** Parses a typed answer. Only a bare "y" or "yes" approves. Other text gives undefined. */
export function answerIn(line: string): Answer | undefined {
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
