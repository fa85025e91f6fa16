import type { MessageSection } from 'wakelog/client'
import { useDraft, useDraftStore, type Draft } from '../forms/drafts.js'
import { isObject } from '../parts/json.js'

/** A message as a person writes it. */
export type Content = Pick<MessageSection, 'text' | 'attachments'>

/** Any other payload is data, and is shown as such. */
export function isWritten({ payload, text, attachments }: MessageSection): boolean {
  return attachments !== undefined || text === (isObject(payload) ? payload.text : payload)
}

const nameOf = (url: string) => `${url} text`

/** What is being written to an entity. */
export const useContent = (url: string) => useDraft<Content>(nameOf(url))

export const useContentStore = (url: string) => useDraftStore<Content>(nameOf(url))

export function append(draft: Draft<Content>, more: Content): void {
  const { text = '', attachments = [] } = draft.read() ?? {}
  draft.write({
    text: [text, more.text].filter(Boolean).join('\n\n'),
    attachments: [...attachments, ...(more.attachments ?? [])],
  })
}
