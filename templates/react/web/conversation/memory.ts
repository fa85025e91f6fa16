/** Drafts and the like. They outlive a reload where the browser allows, and all tabs share them. */
import { useSyncExternalStore } from 'react'

const PREFIX = 'chat:'

/** What storage would not take. */
const unstored = new Map<string, string | undefined>()

export function recall(key: string): string | undefined {
  if (unstored.has(key)) return unstored.get(key)
  try {
    return localStorage.getItem(PREFIX + key) ?? undefined
  } catch {
    return undefined
  }
}

export function remember(key: string, value: string | undefined): void {
  try {
    if (value === undefined) localStorage.removeItem(PREFIX + key)
    else localStorage.setItem(PREFIX + key, value)
    unstored.delete(key)
  } catch {
    unstored.set(key, value)
  }
  // The browser tells only the other tabs.
  dispatchEvent(new StorageEvent('storage', { key: PREFIX + key }))
}

/** Call it at sign-out. */
export function forgetAll(): void {
  const keys = [...unstored.keys()]
  try {
    for (const name of Object.keys(localStorage))
      if (name.startsWith(PREFIX)) keys.push(name.slice(PREFIX.length))
  } catch {
    // There is no storage, so there is nothing in it.
  }
  for (const key of keys) remember(key, undefined)
}

export function useRemembered(key: string): string | undefined {
  return useSyncExternalStore(subscribe, () => recall(key))
}

function subscribe(listener: () => void): () => void {
  addEventListener('storage', listener)
  return () => removeEventListener('storage', listener)
}
