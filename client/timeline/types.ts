/** An entity's timeline, in the form in which a conversation is drawn. */
import type { EntityStatus, OutcomeStatus } from '../../protocol/api/entities.js'
import type { Json } from '../../support/json.js'
import type { Usage } from '../../protocol/log/models.js'
import type {
  PendingRetry,
  TextStatus,
  Timeline,
  ToolCallStatus,
} from '../../protocol/log/timeline.js'
import type { WakePayload } from '../../protocol/log/wakes.js'

/** What a model said, or what it thought first. */
export interface TextItem<Kind = 'text'> {
  kind: Kind
  key: string
  text: string
  status: TextStatus
  /** It is `interrupted` because its run was cancelled, so no later attempt takes its place. */
  isStopped?: boolean
}

/** A call of a tool, and what came of it. */
export interface ToolCallItem {
  kind: 'tool_call'
  key: string
  toolCallId: string
  toolName: string
  args: Json
  status: ToolCallStatus
  /** The text that the model was given, or why the call failed. */
  result?: string
  isError: boolean
  /** It has `failed` because a rule or a person would not let it run. */
  isDenied?: boolean
  /** It has `failed` because its run was cancelled. */
  isStopped?: boolean
  /** Who approved it: a subject, a token's id, or `operator`. */
  approvedBy?: string
  details?: Json
  /** What the tool last reported while it was executing. */
  progress?: Json
  durationMs?: number
}

/** A part of a response. */
export type ResponseItem<Call = ToolCallItem> = TextItem | TextItem<'reasoning'> | Call

/** A file of a message. It has `file`, which `client.download` takes, or else `data` in base64. */
export interface MessageAttachment {
  mimeType: string
  name?: string
  file?: string
  data?: string
}

/** A message to the entity, from a person or from another entity. */
export interface MessageSection {
  kind: 'user_message'
  /** The message's id. */
  key: string
  /** The entity that sent it, or else what its caller claims. */
  from: string
  /** The caller, as the server verified it: a subject, a token's id, or `operator`. An entity has none. */
  sentBy?: string
  /** The payload's text, or its JSON, without its attachments. */
  text: string
  attachments?: MessageAttachment[]
  timestamp: string
  payload: Json
  type: string
  mode?: 'steer'
  /** A message that the server does not have is `pending`, or `unsent` once it is no longer tried. */
  status: OutcomeStatus | 'pending' | 'unsent'
  /** Why it is unsent, or still pending. */
  error?: string
  /** For one that is pending or unsent: the message that it is an edit of. */
  replaces?: string
  /** For one that is pending or unsent: storage does not have it, so a reload would lose it. */
  isVolatile?: boolean
}

/** What the entity did in one wake. A steering message divides it in two. */
export interface ResponseSection<Call = ToolCallItem> {
  kind: 'agent_response'
  key: string
  /** The id of the message or wake, as `retry` and `fork` take it. */
  wakeId: string
  items: ResponseItem<Call>[]
  status: OutcomeStatus
  done: boolean
  /** Why it failed. */
  error?: string
  /** Set while a failed model call waits to be made again. */
  retry?: PendingRetry
  /** What went wrong and did not end it, such as a setting that the model refused. */
  warnings: string[]
  /** The handler's reply. */
  result?: Json
  /** Of all its model calls. */
  usage?: Usage
}

/** A wake by a child, a schedule or a change. */
export interface WakeSection {
  kind: 'wake'
  key: string
  timestamp: string
  payload: WakePayload
}

/** One row of a conversation. It is the same object until it changes. */
export type Section<Call = ToolCallItem> = MessageSection | ResponseSection<Call> | WakeSection

/** What the conversation is doing. It is `pending` until it has loaded, or a send has arrived. */
export type ChatState = 'pending' | 'queued' | 'working' | 'waiting' | 'idle' | 'error'

/** What to show of a timeline. */
export interface ChatTimelineOptions {
  /** Leaves out text and reasoning that were cut off, unless a cancel is what ended them. */
  hideInterrupted?: boolean
}

/** A timeline at one moment. */
export interface ChatTimeline<Call = ToolCallItem> {
  /** The tag `title`. */
  title?: string
  /** In the order in which the entity took things up. What is still queued comes last. */
  sections: Section<Call>[]
  state: ChatState
  runs: Timeline['runs'][]
  inbox: Timeline['inbox'][]
  wakes: Timeline['wakes'][]
  /** The entity's children. */
  entities: { url: string; type: string; status?: EntityStatus }[]
  /** The entity's own open requests. */
  requests: (Timeline['requests'] & { id: string })[]
}
