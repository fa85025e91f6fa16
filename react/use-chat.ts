import { useCallback, useContext, useEffect, useMemo, useSyncExternalStore } from 'react'
import {
  entity,
  readTimeline,
  WakelogError,
  type AgentsClient,
  type Answer,
  type ChatTimeline,
  type EntityObservation,
  type LiveTimeline,
  type MessageSection,
  type RequestInfo,
  type SendOptions,
} from '../client/index.js'
import { findOutbox, openOutbox } from './outbox.js'
import { ClientContext } from './provider.js'
import { useEntity, type EntityOptions, type Observed } from './use-observation.js'

type View = EntityObservation<LiveTimeline>

/** What can be done in a conversation. Each function keeps its identity. */
interface ChatActions {
  /**
   * Shows the message at once, and sends it. A string goes as `{ text }`, unless `json` is set. One
   * that cannot be sent stays as `unsent`: send it again with its key as `idempotencyKey`.
   */
  send: (payload: unknown, options?: SendOptions & { json?: boolean }) => Promise<{ id: string }>
  /** Takes an unsent message out of `sections`. */
  discard: (key: string) => void
  /** Ends the current wake of the entity and of its descendants. */
  cancel: () => Promise<{ cancelled: string[] }>
  answer: (requestId: string, answer: Answer) => Promise<RequestInfo>
  /** Adds the page before the oldest section, if `hasOlder`. */
  loadOlder: () => Promise<void>
}

/** A conversation with an entity. */
export interface Chat extends ChatTimeline, ChatActions, Omit<Observed<never>, 'view'> {
  hasOlder: boolean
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

/** The conversation of an observed entity or, under `AgentsProvider`, of the entity at a URL. */
export function useChat(target: string | View | null | undefined, options?: EntityOptions): Chat {
  const provided = useContext(ClientContext)
  const isUrl = typeof target === 'string'
  const observed = useEntity(isUrl ? target : null, options)
  const view: View | null = isUrl ? observed.view : (target ?? null)
  const client = isUrl ? provided : view?.client
  const url = isUrl ? target && entity(target).url : view?.url

  const timeline = useFromView(view, () => (view ? readTimeline(view) : empty), empty)
  const hasOlder = useFromView(view, () => view?.hasOlder ?? false, false)
  const status = useFromView(view, () => view?.status ?? observed.status, 'loading')

  const outgoing = useOutgoing(client, url, timeline)
  const sections = useMemo(
    () => (outgoing.length > 0 ? [...timeline.sections, ...outgoing] : timeline.sections),
    [timeline.sections, outgoing],
  )
  const isAtRest = timeline.state === 'idle' || timeline.state === 'error'
  const isSending = isAtRest && outgoing.some((message) => message.status === 'pending')

  return {
    ...timeline,
    ...useMemo(() => actionsFor(client, url), [client, url]),
    loadOlder: useCallback(async () => view?.loadOlder(), [view]),
    sections,
    state: status === 'failed' ? 'error' : isSending ? 'pending' : timeline.state,
    hasOlder,
    status,
    error: view?.error ?? observed.error,
  }
}

function useFromView<Value>(view: View | null, read: () => Value, onServer: NoInfer<Value>): Value {
  const subscribe = useCallback((listener: () => void) => view?.subscribe(listener) ?? noop, [view])
  return useSyncExternalStore(subscribe, read, () => onServer)
}

/** The messages that have been sent from this page, and that the timeline lacks. */
function useOutgoing(
  client: AgentsClient | undefined,
  url: string | undefined,
  { inbox }: ChatTimeline,
): MessageSection[] {
  const messages = useSyncExternalStore(
    useCallback(
      (listener) => (client && url ? openOutbox(client, url).subscribe(listener) : noop),
      [client, url],
    ),
    () => (client && url && findOutbox(client, url)?.messages) || noMessages,
    () => noMessages,
  )

  const outgoing = useMemo(
    () => messages.filter(({ key }) => !inbox.findLast((row) => row.key === key)),
    [messages, inbox],
  )
  useEffect(() => {
    for (const message of messages) {
      if (client && url && !outgoing.includes(message)) findOutbox(client, url)?.remove(message.key)
    }
  }, [client, url, messages, outgoing])
  return outgoing
}

function actionsFor(
  client: AgentsClient | undefined,
  url: string | undefined,
): Omit<ChatActions, 'loadOlder'> {
  if (!client || !url) {
    const message = 'useChat has no entity yet. Give it a URL or an observed entity first.'
    const refuse = () => Promise.reject(new WakelogError('INVALID_VALUE', message))
    return { send: refuse, cancel: refuse, answer: refuse, discard: noop }
  }

  return {
    send(given, { json, ...options } = {}) {
      const payload = typeof given === 'string' && !json ? { text: given } : given
      // A message for later enters the timeline when it is due.
      if (options.afterMs) return client.send(url, payload, options)
      return openOutbox(client, url).send(payload, options)
    },
    discard: (key) => findOutbox(client, url)?.remove(key),
    cancel: () => client.cancel(url),
    answer: (id, answer) => client.answer(id, answer),
  }
}
