import type { RequestInfo } from 'wakelog/client'
import type { useRequests } from 'wakelog/react'
import { useDraft, useDraftStore } from '../forms/drafts.js'
import type { Mode } from './answer-form.js'
import { RequestCard } from './request-card.js'

type Forms = Record<string, { request: RequestInfo; mode: Mode } | undefined>

export const byAge = (a: RequestInfo, b: RequestInfo) =>
  a.createdAt.localeCompare(b.createdAt) || a.id.localeCompare(b.id, 'en', { numeric: true })

/** Oldest first. A card whose form is open stays when its request closes, with what was typed. */
export function RequestList(props: {
  name: string
  list: ReturnType<typeof useRequests>
  /** Where only some of them are to be shown. */
  shown?: RequestInfo[]
}) {
  const {
    name,
    list: { requests: open, status },
    shown = open,
  } = props
  const [forms = {}] = useDraft<Forms>(`forms of ${name}`)
  // An answer may end long after the render in which it began.
  const { read, write } = useDraftStore<Forms>(`forms of ${name}`)
  if (status === 'loading') return null

  const held = Object.values(forms).flatMap((form) => (form ? [form.request] : []))
  const cards = new Map([...held, ...shown].map((request) => [request.id, request]))

  return [...cards.values()]
    .sort(byAge)
    .map((request) => (
      <RequestCard
        key={request.id}
        request={request}
        isOpen={open.some(({ id }) => id === request.id)}
        mode={forms[request.id]?.mode}
        setMode={(mode) => write({ ...read(), [request.id]: mode && { request, mode } })}
      />
    ))
}
