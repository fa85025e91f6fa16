import type { Attachment, MessageSection } from 'wakelog/client'
import { useDraft, useDraftStore, type Draft } from '../forms/drafts.js'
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
