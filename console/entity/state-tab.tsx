/** An entity's collections, as they are or as they stood after any event. */
import { Database } from 'lucide-react'
import { useEffect, useMemo, useState } from 'react'
import { collectionOf, foldEvents, type StreamEvent } from 'wakelog/client'
import { useEntityTypes } from 'wakelog/react'
import { clock } from '../format.js'
import { Button } from '../parts/button.js'
import { Empty, Loading, Problem } from '../parts/empty.js'
import { entityLink, go, type TabProps } from '../route.js'
import { ForkButton } from './fork-button.js'
import { RowsTable } from './rows-table.js'
import { numberOf, useEvents } from './use-events.js'

export function StateTab({ entity, query }: TabProps) {
  const { events, error } = useEvents(entity.url)
  const { types, status } = useEntityTypes()
  if (error) return <Problem>{error.message}</Problem>
  if (!events || status === 'loading') return <Loading />

  const declared = Object.keys(types.find(({ name }) => name === entity.type)?.state ?? {})
  return <History url={entity.url} events={events} declared={declared} query={query} />
}

function History(props: {
  url: string
  events: StreamEvent[]
  declared: string[]
  query: URLSearchParams
}) {
  const { url, events, declared, query } = props
  const [at, moveTo] = useOffset(url, query)
  const past = useMemo(
    () => events.filter((event) => numberOf(event) <= (at ?? Infinity)),
    [events, at],
  )
  const collections = useMemo(() => foldEvents(past), [past])
  const names = useMemo(() => [...new Set(events.map(collectionOf))].sort(), [events])

  const others = names.filter((name) => !declared.includes(name))
  const fallback = declared[0] ?? (others.includes('inbox') ? 'inbox' : others[0])
  const collection = query.get('collection') ?? fallback ?? ''
  const rows = collections.get(collection)
  const last = past.at(-1)

  function slideTo(position: number): void {
    const event = position < events.length ? events[position - 1] : undefined
    moveTo(event && numberOf(event))
  }
  const link = (name: string) => (
    <a
      key={name}
      ref={name === collection ? reveal : undefined}
      className="side-row"
      href={entityLink(url, 'state', { at, collection: name })}
      aria-current={name === collection && 'page'}
    >
      <span className="clip">{name}</span>
      <span className="meta">{collections.get(name)?.size ?? 0}</span>
    </a>
  )

  return (
    <>
      <div className="toolbar scrubber">
        <input
          type="range"
          aria-label="Offset"
          min={1}
          max={events.length}
          value={past.length}
          onChange={(event) => slideTo(event.target.valueAsNumber)}
        />
        <output className="meta">
          <strong>{at === undefined ? 'Live' : 'Earlier'}</strong>
          {last && <span>offset {numberOf(last)}</span>}
          {last && <span>{clock(last.headers.timestamp)}</span>}
        </output>
        <Button disabled={at === undefined} onClick={() => moveTo(undefined)}>
          Back to live
        </Button>
        <ForkButton url={url} message={past.findLast(endsWake)?.key} label="Fork from here" />
      </div>

      <div className="state">
        <nav aria-label="Collections">
          {declared.length > 0 && <h2>State</h2>}
          {declared.map(link)}
          <h2>Timeline</h2>
          {others.map(link)}
        </nav>
        <div className="scroll">
          {rows?.size ? (
            <RowsTable
              key={collection}
              rows={rows}
              changed={at === undefined ? undefined : last?.value}
            />
          ) : (
            <Empty icon={Database} title={`No rows in ${collection}`}>
              {at === undefined
                ? 'They appear here as the handler writes them.'
                : 'It had none at this offset.'}
            </Empty>
          )}
        </div>
      </div>
    </>
  )
}

/** The offset that is shown. Its write to the URL is debounced, since browsers throttle navigation. */
function useOffset(url: string, query: URLSearchParams) {
  const [moved, setMoved] = useState<{ from: URLSearchParams; at?: number }>()
  const ahead = moved?.from === query ? moved : undefined

  useEffect(() => {
    if (!ahead) return
    const link = entityLink(url, 'state', { ...Object.fromEntries(ahead.from), at: ahead.at })
    const timer = setTimeout(() => go(link, { replace: true }), 300)
    return () => clearTimeout(timer)
  }, [url, ahead])

  const at = ahead ? ahead.at : Number(query.get('at')) || undefined
  return [at, (next: number | undefined) => setMoved({ from: query, at: next })] as const
}

function reveal(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: 'nearest', inline: 'nearest' })
}

/** A fork starts between two wakes. */
function endsWake({ type, value }: StreamEvent): boolean {
  return type === 'outcome' && ['completed', 'failed', 'cancelled'].includes(String(value?.status))
}
