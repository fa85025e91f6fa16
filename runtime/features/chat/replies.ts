/** What a wake has said and done, as the parts of one assistant message. These are pure functions. */
import type { ResponseSection, Section, ToolCallItem } from '../../../client/timeline/types.js'
import { APPROVAL, CLIENT_TOOL } from '../../../protocol/api/requests.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import { RUNNER } from '../../../protocol/work/runners.js'
import { isObject, recordOf, tryParseJson } from '../../../support/json.js'
import { isToolPart, type ReplyPart, type ToolPart } from './ui-messages.js'

type Request = Timeline['requests']

export interface Source {
  sections: Section[]
  /** Those that the caller sees, each with the wake that was at work when it was opened. */
  requests: (Request & { wakeId?: string })[]
  mayAnswer: boolean
}

export interface Keyed {
  key: string
  /** The model's reply that it came in. */
  step?: string
  part: ReplyPart
}

/** A steering message divides a wake's response in two. The last has its outcome. */
export function responsesTo(sections: Section[], wakeId: string): ResponseSection[] {
  return sections
    .filter((each) => each.kind === 'agent_response')
    .filter((each) => each.wakeId === wakeId)
}

export function partsOf(source: Source, wakeId: string): Keyed[] {
  const responses = responsesTo(source.sections, wakeId)
  const own = { ...source, requests: source.requests.filter((each) => each.wakeId === wakeId) }
  const parts = responses
    .flatMap(({ items }) => items)
    .flatMap((item): Keyed[] => {
      const { key } = item
      const step = key.slice(0, Math.max(0, key.lastIndexOf('.')))
      if (item.kind !== 'tool_call') {
        const state = item.status === 'streaming' ? 'streaming' : 'done'
        return [{ key, step, part: { type: item.kind, text: item.text, state } }]
      }
      // Calls run in turn. The SDK would wait for a later one before it sent the answer to an earlier.
      return item.status === 'args_complete' ? [] : [{ key, step, part: toolPart(item, own) }]
    })

  parts.unshift(...callsMadeLate(own, parts))

  const { result } = responses.at(-1) ?? {}
  const reply =
    parts.length === 0 && result !== undefined && result !== null ? [resultPart(result)] : []
  const questions = own.requests
    .filter(({ kind }) => ![APPROVAL, CLIENT_TOOL, RUNNER].includes(kind))
    .map(({ key: id, kind, payload, status }): Keyed => ({
      key: id,
      part: { type: 'data-request', id, data: { id, kind, payload, status } },
    }))
  return [...parts, ...questions, ...reply]
}

/** After a background approval, a client-side call is asked of the page in a later reply than its own. */
function callsMadeLate(own: Source, parts: Keyed[]): Keyed[] {
  return own.requests.flatMap(({ key, kind, payload, status }): Keyed[] => {
    const { toolCallId, toolName } = recordOf(payload)
    if (kind !== CLIENT_TOOL || typeof toolCallId !== 'string') return []
    if (parts.some(({ part }) => isToolPart(part) && part.toolCallId === toolCallId)) return []
    const state = status === 'open' ? 'waiting' : status === 'answered' ? 'completed' : 'failed'
    // The SDK gives an output to the first part with its id, which would be the earlier reply's.
    const call = { toolCallId: key, toolName: String(toolName), args: {}, status: state } as const
    return [{ key, step: key, part: toolPart(call, own) }]
  })
}

/** The reply of a handler that ran no agent. */
function resultPart(result: unknown): Keyed {
  const text = isObject(result) ? result.text : result
  if (typeof text === 'string')
    return { key: 'result', part: { type: 'text', text, state: 'done' } }
  return { key: 'result', part: { type: 'data-result', id: 'result', data: result } }
}

/** The latest request of a kind for a call. One that an earlier release opened names only the tool. */
export function requestOf(
  { requests }: Pick<Source, 'requests'>,
  kind: string,
  { toolCallId, toolName }: Pick<ToolCallItem, 'toolCallId' | 'toolName'>,
): Request | undefined {
  return requests.findLast((request) => {
    const payload = recordOf(request.payload)
    if (request.kind !== kind) return false
    if (payload.toolCallId !== undefined)
      return [payload.toolCallId, request.key].includes(toolCallId)
    return request.status === 'open' && payload.toolName === toolName
  })
}

type Call = Omit<ToolCallItem, 'kind' | 'key' | 'isError'>

function toolPart(call: Call, source: Source): ToolPart {
  const approval = requestOf(source, APPROVAL, call)
  const asked = requestOf(source, CLIENT_TOOL, call)
  const { approved, reason } = recordOf(approval?.answer) as { approved?: boolean; reason?: string }
  const given = recordOf(asked?.answer).result
  const part = {
    type: `tool-${call.toolName}`,
    toolCallId: call.toolCallId,
    // The public view hides a call's arguments, but not those in a request that is the caller's.
    input:
      recordOf(asked?.payload).args ??
      recordOf(approval?.answer).args ??
      recordOf(approval?.payload).args ??
      call.args,
    providerExecuted: true,
    ...(approval && approved && { approval: { id: approval.key, approved, reason } }),
  } as const

  if (call.status === 'completed')
    return { ...part, state: 'output-available', output: given ?? outputOf(call.result) }
  if (call.status === 'failed') {
    if (approval && approved === false)
      return { ...part, state: 'output-denied', approval: { id: approval.key, approved, reason } }
    const errorText = call.result ?? (call.isDenied ? 'The call was denied.' : 'The call failed.')
    return { ...part, state: 'output-error', errorText }
  }

  if (source.mayAnswer && asked?.status === 'open')
    return { ...part, state: 'input-available', providerExecuted: false }
  if (source.mayAnswer && approval?.status === 'open')
    return { ...part, state: 'approval-requested', approval: { id: approval.key } }
  if (call.progress === undefined) return { ...part, state: 'input-available' }
  return { ...part, state: 'output-available', output: call.progress, preliminary: true }
}

/** The timeline has a result as the text that the model was given, and a page expects the value. */
function outputOf(text: string | undefined): unknown {
  return (/^[[{]/.test(text ?? '') ? tryParseJson(text) : undefined) ?? text ?? null
}

/** Whether the page must act before this call can go on. */
export function awaitsPage({ part }: Keyed): boolean {
  return 'toolCallId' in part && (part.state === 'approval-requested' || !part.providerExecuted)
}
