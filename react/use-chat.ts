import { useCallback, useContext, useEffect, useMemo, useSyncExternalStore } from 'react'
import {
  entity,
  readTimeline,
  type AgentsClient,
  type ChatState,
  type ChatTimeline,
  type EntityObservation,
  type LiveTimeline,
  type MessageSection,
  type Section,
  type ChatTimelineOptions,
  type ToolCallAt,
  type ToolCallItem,
} from '../client/index.js'
import { bindActions, type ChatActions } from './chat-actions.js'
import { outboxOf } from './outbox/outbox.js'
import { ClientContext } from './provider.js'
import { useEntity, type EntityOptions, type Observed } from './use-observation.js'

type View = EntityObservation<LiveTimeline>

/** How to open a conversation, and what to show of it. */
export interface ChatOptions extends EntityOptions, ChatTimelineOptions {}

/** A conversation with an entity. */
export interface Chat<Call = ToolCallItem>
  extends ChatTimeline<Call>, ChatActions, Omit<Observed<never>, 'view'> {
  hasOlder: boolean
  /** Adds the page before the oldest section, if `hasOlder`. */
  loadOlder: () => Promise<void>
}

const empty: ChatTimeline = {
  sections: [],
  state: 'pending',
  runs: [],
  inbox: [],
  wakes: [],
  entities: [],
  requests: [],
}
const noMessages: MessageSection[] = []
const noop = () => {}

/**
 * The conversation of an observed entity or, under `AgentsProvider`, of the entity at a URL.
 * `useChat<typeof registry, '/chat/a'>` types its tool calls from the definition's `toolTypes`.
 */
export function useChat<Registry = unknown, Url extends string = string>(
  target: Url | View | null | undefined,
  options?: ChatOptions,
): Chat<ToolCallAt<Registry, Url>>
/** The conversation, with tool calls of any name. */
export function useChat(target: string | View | null | undefined, options?: ChatOptions): Chat
export function useChat(target: string | View | null | undefined, options?: ChatOptions): unknown {
  const provided = useContext(ClientContext)
  const isUrl = typeof target === 'string'
  const observed = useEntity(isUrl ? target : null, options)
  const view: View | null = isUrl ? observed.view : (target ?? null)
  const client = isUrl ? provided : view?.client
  const url = isUrl ? target && entity(target).url : view?.url

  const timeline = useFromView(view, () => (view ? readTimeline(view, options) : empty), empty)
  const hasOlder = useFromView(view, () => view?.hasOlder ?? false, false)
  const status = useFromView(view, () => view?.status ?? observed.status, 'loading')

  const outgoing = useOutgoing(client, url, timeline)
  const sections = useMemo(
    () => outgoing.reduce(withOutgoing, timeline.sections),
    [timeline.sections, outgoing],
  )
  const { actions, show } = useMemo(() => bindActions(client, url), [client, url])
  useEffect(() => show(sections), [show, sections])

  const { isMissing } = observed
  return {
    ...timeline,
    ...actions,
    loadOlder: useCallback(async () => view?.loadOlder(), [view]),
    sections,
    state: status === 'failed' ? 'error' : stateWith(outgoing, isMissing ? 'idle' : timeline.state),
    hasOlder,
    status,
    isMissing,
    error: view?.error ?? observed.error,
  } satisfies Chat
}

function useFromView<Value>(view: View | null, read: () => Value, onServer: NoInfer<Value>): Value {
  const subscribe = useCallback((listener: () => void) => view?.subscribe(listener) ?? noop, [view])
  return useSyncExternalStore(subscribe, read, () => onServer)
}

/** The messages of the outbox that the timeline lacks. */
function useOutgoing(
  client: AgentsClient | undefined,
  url: string | undefined,
  { inbox }: ChatTimeline,
): MessageSection[] {
  const messages = useSyncExternalStore(
    useCallback(
      (listener) => (client && url ? outboxOf(client).subscribe(listener, url) : noop),
      [client, url],
    ),
    () => (client && url && outboxOf(client).sections[url]) || noMessages,
    () => noMessages,
  )

  const outgoing = useMemo(
    () => messages.filter(({ key }) => !inbox.findLast((row) => row.key === key)),
    [messages, inbox],
  )
  useEffect(() => {
    for (const message of messages) {
      if (client && url && !outgoing.includes(message))
        outboxOf(client).remove(url, message.key, true)
    }
  }, [client, url, messages, outgoing])
  return outgoing
}

/** An edit that is on its way hides what it replaces. If it is refused, that comes back. */
function withOutgoing(sections: Section[], message: MessageSection): Section[] {
  const replaced = message.status === 'pending' ? message.replaces : undefined
  const end = replaced === undefined ? -1 : sections.findIndex(({ key }) => key === replaced)
  return [...(end < 0 ? sections : sections.slice(0, end)), message]
}

function stateWith(outgoing: MessageSection[], state: ChatState): ChatState {
  const isAtRest = state === 'idle' || state === 'error'
  return isAtRest && outgoing.some(({ status }) => status === 'pending') ? 'pending' : state
}
