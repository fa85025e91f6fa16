import { useEffect, useEffectEvent, useState } from 'react'

interface Fetched<Value> {
  value?: Value
  error?: Error
  refresh: () => void
}

/**
 * Fetches data that the server has no live list of, and again when `version` changes and every
 * `everyMs`. The last value stays meanwhile.
 */
export function useFetched<Value>(
  read: () => Promise<Value>,
  { version, everyMs }: { version?: string; everyMs?: number },
): Fetched<Value> {
  const [fetched, setFetched] = useState<{ value?: Value; error?: Error }>({})
  const [refreshes, setRefreshes] = useState(0)
  const readLatest = useEffectEvent(read)

  useEffect(() => {
    let isCurrent = true
    let timer: ReturnType<typeof setTimeout> | undefined
    async function load(): Promise<void> {
      const result = await readLatest().then(
        (value) => ({ value, error: undefined }),
        (error: Error) => ({ error }),
      )
      if (!isCurrent) return
      setFetched((before) => ({ ...before, ...result }))
      if (everyMs !== undefined) timer = setTimeout(() => void load(), everyMs)
    }

    void load()
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [version, everyMs, refreshes])

  return { ...fetched, refresh: () => setRefreshes((count) => count + 1) }
}
