import { useEffect, useEffectEvent, useState } from 'react'
import { useConnection } from 'wakelog/react'
import { isOutage } from './errors.js'

const RETRY_MS = 1000

interface Fetched<Value> {
  value?: Value
  status: 'loading' | 'live' | 'reconnecting' | 'failed'
  error?: Error
  refresh: () => void
}

/**
 * Fetches data that the server has no live list of, and again when `version` changes and every
 * `everyMs`, and when a server that was away is back. The last value stays meanwhile.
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
      const pause = isOutage(result.error) ? RETRY_MS : everyMs
      if (pause !== undefined) timer = setTimeout(() => void load(), pause)
    }

    void load()
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [version, everyMs, refreshes])

  const isAway = useConnection() === 'reconnecting' || isOutage(fetched.error)
  const settled = fetched.error ? 'failed' : 'value' in fetched ? 'live' : 'loading'
  const refresh = () => setRefreshes((count) => count + 1)
  return { ...fetched, status: isAway ? 'reconnecting' : settled, refresh }
}
