import { ChartNoAxesGantt } from 'lucide-react'
import { useMemo, useState } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { useEvents } from '../entity/use-events.js'
import { count, dateTime } from '../format.js'
import { Empty, Known } from '../parts/empty.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink, go, type TabProps } from '../route.js'
import { wakesOf, type WakeSpan } from './spans.js'
import { TraceReader } from './tree.js'
import { Waterfall } from './waterfall.js'

const MOST_LISTED = 200
const REFRESH_MS = 500

export function TraceTab({ entity, query }: TabProps) {
  const { url, trimmedTo } = entity
  const { events, ...log } = useEvents(url)
  const wakes = useMemo(() => wakesOf(events ?? []), [events])
  const asked = query.get('wake')
  const wake = asked === null ? wakes.at(-1) : wakes.find(({ key }) => key === asked)

  if (!wake) {
    return (
      <Known from={log}>
        {asked === null && !trimmedTo ? (
          <Empty icon={ChartNoAxesGantt} title="Nothing has run yet">
            Each wake shows here with its model calls, tools, steps and children, on one axis of
            time.
          </Empty>
        ) : (
          <Empty icon={ChartNoAxesGantt} title="There is no trace of this wake">
            {trimmedTo
              ? 'Retention has dropped the older wakes.'
              : 'It has not begun, or is a message that steered another wake.'}{' '}
            {wakes.length > 0 && <a href={entityLink(url, 'trace')}>Show the latest.</a>}
          </Empty>
        )}
      </Known>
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
              {dateTime(start)} · {label}
            </option>
          ))}
        </select>
        <span className="meta">
          {listed.length < wakes.length && `The last ${MOST_LISTED} of `}
          {count(wakes.length, 'wake')}
        </span>
      </div>
      <WakeTrace key={wake.key} entity={entity} wake={wake} />
    </>
  )
}

function WakeTrace({ entity, wake }: { entity: EntityInfo; wake: WakeSpan }) {
  const client = useAgentsClient()
  const [reader] = useState(() => new TraceReader(client))
  const { value, ...fetched } = useFetched(() => reader.read(entity, wake), { everyMs: REFRESH_MS })
  return (
    <>
      <Known from={fetched} />
      {value && <Waterfall trace={value} />}
    </>
  )
}
