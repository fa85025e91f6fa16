/** A message as one page holds it: its entry, and what only that page knows of it. */
import type { Json, MessageSection } from '../../client/index.js'
import { contentOf } from '../../client/timeline/content.js'
import { DEFAULT_MESSAGE_TYPE } from '../../protocol/log/wakes.js'
import type { Deferred } from '../../support/deferred.js'
import { isSameAuthor, type Author } from './author.js'
import type { Entry } from './storage.js'

export interface Held {
  entry: Entry
  /** This page's client wrote it. */
  isOwn?: boolean
  /** Whether storage has it. It is absent until that has been tried. */
  isStored?: boolean
  /** What `send` gave, until it is settled. */
  result?: Deferred<{ id: string }>
  signal?: AbortSignal
  /** It is being sent as it is written, so there is no need to check the caller. */
  isFresh?: boolean
  /** Those with which it was written. They are never stored. */
  credentials?: Record<string, string>
  /** When the client's `retryMs` runs out. */
  deadline?: number
}

const LONGEST_WAIT_MS = 86_400_000

/** What was meant a day ago may be meant no longer, so its author must send it again. */
export function fromStorage(entry: Entry): Entry {
  if (entry.status !== 'pending' || Date.now() - entry.sentAt < LONGEST_WAIT_MS) return entry
  return { ...entry, status: 'unsent', error: 'It has waited for more than a day.' }
}

export function isBy({ entry, isOwn = false }: Held, caller: Author | undefined): boolean {
  return entry.author && caller ? isSameAuthor(entry.author, caller, isOwn) : isOwn
}

/** Resolves what `send` gave, or with an error, rejects it. */
export function settle(held: Held, error?: unknown): void {
  if (error === undefined) held.result?.resolve({ id: held.entry.key })
  else held.result?.reject(error)
  held.result = undefined
}

export function toSection({ entry, isStored }: Held, identity = 'user'): MessageSection {
  const { key, payload, options, status, error } = entry
  return {
    kind: 'user_message',
    key,
    from: options.from ?? identity,
    ...contentOf(payload),
    timestamp: new Date(entry.sentAt).toISOString(),
    payload: payload as Json,
    type: options.type ?? DEFAULT_MESSAGE_TYPE,
    mode: options.mode === 'steer' ? 'steer' : undefined,
    status: status === 'unsent' ? 'unsent' : 'pending',
    error,
    replaces: options.replaces,
    isVolatile: isStored === false && status !== 'delivered',
  }
}
