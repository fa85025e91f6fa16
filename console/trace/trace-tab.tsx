import { ChartNoAxesGantt } from 'lucide-react'
import { useMemo, useState } from 'react'
import { useAgentsClient, useEntities } from 'wakelog/react'
import { useEvents } from '../entity/use-events.js'
import { count } from '../format.js'
import { Empty, Loading, Problem } from '../parts/empty.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink, go, type TabProps } from '../route.js'
import { wakesOf, type WakeSpan } from './spans.js'
import { TraceReader } from './tree.js'
import { Waterfall } from './waterfall.js'

const MOST_LISTED = 200
const REFRESH_MS = 500

export function TraceTab({ entity: { url }, query }: TabProps) {
  const { events, error } = useEvents(url)
  const wakes = useMemo(() => wakesOf(events ?? []), [events])
  const wake = wakes.find(({ key }) => key === query.get('wake')) ?? wakes.at(-1)

  if (error) return <Problem>{error.message}</Problem>
  if (!events) return <Loading />
  if (!wake) {
    return (
      <Empty icon={ChartNoAxesGantt} title="Nothing has run yet">
        Each wake shows here with its model calls, tools and children, on one axis of time.
      </Empty>
    )
  }

  const listed = wakes.filter((each, index) => each === wake || index >= wakes.length - MOST_LISTED)
  return (
    <>
      <div className="toolbar">
        <select
          className="wide"
          aria-label="Wake"
          value={wake.key}
          onChange={(event) => go(entityLink(url, 'trace', { wake: event.target.value }))}
        >
          {listed.reverse().map(({ key, start, label }) => (
            <option key={key} value={key}>
              {new Date(start).toTimeString().slice(0, 8)} · {label}
            </option>
          ))}
        </select>
        <span className="meta">{count(wakes.length, 'wake')}</span>
      </div>
      <WakeTrace key={wake.key} url={url} wake={wake} />
    </>
  )
}

function WakeTrace({ url, wake }: { url: string; wake: WakeSpan }) {
  const client = useAgentsClient()
  const { entities } = useEntities()
  const [reader] = useState(() => new TraceReader(client))
  // The reader asks the server only about children that have changed, or are running.
  const { value, error } = useFetched(() => reader.read(url, wake, entities), {
    everyMs: REFRESH_MS,
  })

  if (!value) return error ? <Problem>{error.message}</Problem> : <Loading />
  return <Waterfall trace={value} />
}
