import { useEffect, useState } from 'react'
import type { StreamEvent } from 'wakelog/client'
import { useAgentsClient, useConnection } from 'wakelog/react'
import { hasCode, isOutage } from '../parts/errors.js'

const RETRY_MS = 1000

interface Log {
  /** Missing until the read has caught up. */
  events?: StreamEvent[]
  error?: Error
}

/** All of an entity's events, and those that follow. It is a source for `Known`. */
export function useEvents(url: string) {
  const client = useAgentsClient()
  const [log, setLog] = useState<Log>({})

  useEffect(() => {
    const reading = new AbortController()
    let timer: ReturnType<typeof setTimeout> | undefined
    async function follow(): Promise<void> {
      const events: StreamEvent[] = []
      try {
        for await (const batch of client.events(url, { signal: reading.signal })) {
          for (const event of batch.events) events.push(event)
          if (batch.upToDate) setLog({ events: [...events] })
        }
      } catch (error) {
        if (reading.signal.aborted) return
        // Retention has overtaken the read, or the server was away from its start.
        if (hasCode(error, 'STREAM_GONE') || isOutage(error))
          timer = setTimeout(() => void follow(), RETRY_MS)
        else setLog({ error: error as Error })
      }
    }

    void follow()
    return () => {
      reading.abort()
      clearTimeout(timer)
    }
  }, [client, url])

  const isAway = useConnection() === 'reconnecting'
  const status = log.error ? 'failed' : isAway ? 'reconnecting' : log.events ? 'live' : 'loading'
  return { ...log, status } as const
}

/** An event's position in its stream, from 1. */
export function numberOf({ headers }: StreamEvent): number {
  return Number(headers.offset.split('_').at(-1))
}
