import { History, Search } from 'lucide-react'
import { memo, useMemo, useState } from 'react'
import { collectionOf, type StreamEvent } from 'wakelog/client'
import { brief, count, inReadingOrder, instant } from '../format.js'
import { Disclosure } from '../parts/disclosure.js'
import { Known } from '../parts/empty.js'
import { Json } from '../parts/json.js'
import { usePaging } from '../parts/paging.js'
import { entityLink, go, type TabProps } from '../route.js'
import { numberOf, useEvents } from './use-events.js'

export function EventsTab({ entity: { url, trimmedTo = 0 }, query }: TabProps) {
  const { events, ...log } = useEvents(url)
  const [search, setSearch] = useState('')
  const type = query.get('type') ?? ''

  const types = useMemo(() => [...new Set(events?.map((event) => event.type))].sort(), [events])
  const found = useMemo(() => {
    const words = search.toLowerCase()
    return (events ?? [])
      .filter((event) => !type || event.type === type)
      .filter((event) => !words || JSON.stringify(event).toLowerCase().includes(words))
      .sort((a, b) => numberOf(b) - numberOf(a))
  }, [events, type, search])
  const [shown, more] = usePaging(found)

  if (!events) return <Known from={log} />
  return (
    <>
      <div className="toolbar">
        <label className="search">
          <Search />
          <input
            type="search"
            placeholder="Search events"
            aria-label="Search events"
            value={search}
            onChange={(event) => setSearch(event.target.value)}
          />
        </label>
        <select
          aria-label="Event type"
          value={type}
          onChange={(event) =>
            go(entityLink(url, 'events', { type: event.target.value }), { replace: true })
          }
        >
          <option value="">All types</option>
          {[...new Set([...types, type].filter(Boolean))].map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span className="meta">{count(found.length, 'event')}, newest first</span>
      </div>
      {trimmedTo > 0 && (
        <p className="remark">
          Of the events up to {trimmedTo}, retention has kept only the last of each row that stays.
        </p>
      )}
      <div className="scroll">
        {shown.map((event) => (
          <EventRow
            key={event.headers.offset}
            url={url}
            event={event}
            hasState={numberOf(event) >= trimmedTo}
          />
        ))}
        {more}
        <Known from={log} />
      </div>
    </>
  )
}

const EventRow = memo(function EventRow(props: {
  url: string
  event: StreamEvent
  hasState: boolean
}) {
  const { url, event, hasState } = props
  const { operation, timestamp } = event.headers
  const summary = (
    <>
      <span className="number">{numberOf(event)}</span>
      <time dateTime={timestamp}>{instant(timestamp)}</time>
      <span className="operation" data-operation={operation}>
        {operation}
      </span>
      <span className="type clip">{event.type}</span>
      <span className="clip quiet">{brief(gist(event))}</span>
    </>
  )

  return (
    <Disclosure className="event" summary={summary}>
      <Json value={event} />
      {hasState && (
        <a
          className="button"
          href={entityLink(url, 'state', { at: numberOf(event), collection: collectionOf(event) })}
        >
          <History /> The state after this event
        </a>
      )}
    </Disclosure>
  )
})

function gist({ key, value }: StreamEvent): string {
  if (!value) return key
  const names = inReadingOrder(Object.keys(value)).filter((name) => name !== 'key')
  return names.map((name) => `${name}: ${JSON.stringify(value[name])}`).join(', ')
}
