/** What has been typed outlasts a change of page and a reload. It is kept in the tab, for each user. */
import { createContext, use, useRef, useState } from 'react'

const PREFIX = 'wakelog.draft.'

/** Who is typing, and in which workspace. */
export const DraftOwner = createContext('')

interface Draft<Value> {
  read(): Value | undefined
  /** With no value, the draft is deleted. */
  write(value?: Value): void
}

/** With no name, nothing is kept. */
export function useStoredDraft<Value>(name: string | undefined): Draft<Value> {
  const key = `${PREFIX}${use(DraftOwner)} ${name}`
  return {
    read: () => (JSON.parse(sessionStorage.getItem(key) ?? 'null') as Value | null) ?? undefined,
    write(value) {
      sessionStorage.removeItem(key)
      if (name === undefined || value === undefined) return
      try {
        sessionStorage.setItem(key, JSON.stringify(value))
      } catch (error) {
        // A text that is too large to keep is still in its field, and can be sent.
        if (!(error instanceof DOMException)) throw error
      }
    },
  }
}

type Update<Value> = Value | undefined | ((before: Value | undefined) => Value)

/** State that is a draft. Its name must not change while the component is mounted. */
export function useDraft<Value>(name: string): [Value | undefined, (next: Update<Value>) => void] {
  const draft = useStoredDraft<Value>(name)
  const [value, setValue] = useState(() => draft.read())
  const latest = useRef(value)
  function change(next: Update<Value>): void {
    latest.current = next instanceof Function ? next(latest.current) : next
    draft.write(latest.current)
    setValue(latest.current)
  }
  return [value, change]
}

export function forgetDrafts(): void {
  for (const key of Object.keys(sessionStorage)) {
    if (key.startsWith(PREFIX)) sessionStorage.removeItem(key)
  }
}
