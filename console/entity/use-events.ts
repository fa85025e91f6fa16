import { useEffect, useState } from 'react'
import type { StreamEvent } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'

interface Log {
  /** Missing until the read has caught up. */
  events?: StreamEvent[]
  error?: Error
}

/** All of an entity's events, and those that follow. */
export function useEvents(url: string): Log {
  const client = useAgentsClient()
  const [log, setLog] = useState<Log>({})

  useEffect(() => {
    const reading = new AbortController()
    async function follow(): Promise<void> {
      const events: StreamEvent[] = []
      for await (const batch of client.events(url, { signal: reading.signal })) {
        for (const event of batch.events) events.push(event)
        if (batch.upToDate) setLog({ events: [...events] })
      }
    }

    follow().catch((error: Error) => reading.signal.aborted || setLog({ error }))
    return () => reading.abort()
  }, [client, url])
  return log
}

/** An event's position in its stream, from 1. */
export function numberOf({ headers }: StreamEvent): number {
  return Number(headers.offset.split('_').at(-1))
}
