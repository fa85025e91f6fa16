import { useEffect, useState } from 'react'
import { dateTime, relative } from '../format.js'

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

/** A date and a time of day, in the browser's zone. */
export function Time({ at, withDistance }: { at: string; withDistance?: boolean }) {
  return (
    <time dateTime={at}>
      {dateTime(at)}
      {withDistance && <Distance key={at} at={at} />}
    </time>
  )
}

function Distance({ at }: { at: string }) {
  return <span className="quiet"> · {relative(Date.parse(at), useNow(5000))}</span>
}
