/** What has been typed outlasts a change of page and a reload. It is kept in the tab, for each user. */
import { createContext, use, useMemo, useSyncExternalStore } from 'react'

const PREFIX = 'wakelog.draft.'

/** Who is typing, and in which workspace. */
export const DraftOwner = createContext('')

export interface Draft<Value> {
  read: () => Value | undefined
  /** With no value, the draft is deleted. */
  write: (value?: Value) => void
}

/** What has been read or written since the page loaded, which includes what was too large to store. */
const values = new Map<string, unknown>()
const listeners = new Set<() => void>()

/** A draft whose changes cause no render. With no name, nothing is kept. */
export function useDraftStore<Value>(name: string | undefined): Draft<Value> {
  const owner = use(DraftOwner)
  return useMemo(() => {
    const key = `${PREFIX}${owner} ${name}`
    return {
      read: () => read(key) as Value | undefined,
      write: (value) => void (name !== undefined && write(key, value)),
    }
  }, [owner, name])
}

/** A draft as state. */
export function useDraft<Value>(name: string): [Value | undefined, Draft<Value>['write']] {
  const draft = useDraftStore<Value>(name)
  return [useSyncExternalStore(subscribe, draft.read), draft.write]
}

export function forgetDrafts(): void {
  values.clear()
  for (const key of Object.keys(sessionStorage)) {
    if (key.startsWith(PREFIX)) sessionStorage.removeItem(key)
  }
}

function read(key: string): unknown {
  if (!values.has(key))
    values.set(key, JSON.parse(sessionStorage.getItem(key) ?? 'null') ?? undefined)
  return values.get(key)
}

function write(key: string, value: unknown): void {
  values.set(key, value)
  for (const listener of listeners) listener()
  sessionStorage.removeItem(key)
  try {
    if (value !== undefined) sessionStorage.setItem(key, JSON.stringify(value))
  } catch (error) {
    if (!(error instanceof DOMException && error.name === 'QuotaExceededError')) throw error
  }
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener)
  return () => listeners.delete(listener)
}
