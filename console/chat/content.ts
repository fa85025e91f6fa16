import type { Attachment, MessageSection } from 'wakelog/client'
import { useDraft } from '../forms/drafts.js'
import { isObject } from '../parts/json.js'

/** A message as a person writes it. */
export interface Content {
  text: string
  attachments?: Attachment[]
}

/** Nothing for a payload that is data, and is shown as such. */
export function contentOf({ payload }: MessageSection): Content | undefined {
  if (typeof payload === 'string') return { text: payload }
  if (!isObject(payload) || typeof payload.text !== 'string') return undefined
  const listed: unknown[] = Array.isArray(payload.attachments) ? payload.attachments : []
  return { text: payload.text, attachments: listed.filter(isUpload) }
}

function isUpload(value: unknown): value is Attachment {
  if (!isObject(value)) return false
  return [value.file, value.mimeType, value.name ?? ''].every((each) => typeof each === 'string')
}

/** What is being written to an entity. */
export function useContent(url: string) {
  const [content = { text: '' }, setContent] = useDraft<Content>(`${url} text`)
  const change = (update: (before: Content) => Partial<Content>) =>
    setContent((before = { text: '' }) => ({ ...before, ...update(before) }))
  return { content, change, clear: () => setContent(undefined) }
}
