import { useEffect, useState } from 'react'
import { relative } from '../format.js'

/** The time, brought up to date at this interval. With none, it stands still. */
export function useNow(intervalMs: number | undefined): number {
  const [now, setNow] = useState(Date.now)
  useEffect(() => {
    if (intervalMs === undefined) return
    const timer = setInterval(() => setNow(Date.now()), intervalMs)
    return () => clearInterval(timer)
  }, [intervalMs])
  return now
}

export function Time({ at }: { at: string }) {
  return <Ticking key={at} at={at} />
}

function Ticking({ at }: { at: string }) {
  const now = useNow(5000)
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {relative(Date.parse(at), now)}
    </time>
  )
}
