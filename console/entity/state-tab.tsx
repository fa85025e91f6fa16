/** An entity's collections, as they are or as they stood after any event. */
import { Database } from 'lucide-react'
import { useEffect, useMemo, useState, type ComponentProps } from 'react'
import { collectionOf, foldEvents, type StreamEvent } from 'wakelog/client'
import { useEntityTypes } from 'wakelog/react'
import { count, instant } from '../format.js'
import { Button } from '../parts/button.js'
import { Empty, Known, Loading, Problem } from '../parts/empty.js'
import { entityLink, go, type TabProps } from '../route.js'
import { ForkButton } from './fork-button.js'
import { forkPoint, type ForkPoint } from './fork-point.js'
import { RowsTable } from './rows-table.js'
import { numberOf, useEvents } from './use-events.js'

export function StateTab({ entity, query }: TabProps) {
  const { events, ...log } = useEvents(entity.url)
  const { types, status } = useEntityTypes()
  if (!events) return <Known from={log} />
  if (status === 'loading') return <Loading />

  const declared = Object.keys(types.find(({ name }) => name === entity.type)?.state ?? {})
  return <History {...{ entity, query, events, log, declared }} />
}

function History(
  props: TabProps & {
    events: StreamEvent[]
    log: ComponentProps<typeof Known>['from']
    declared: string[]
  },
) {
  const { entity, events, log, declared, query } = props
  const { url, trimmedTo = 0 } = entity
  const [asked, moveTo] = useOffset(url, query)
  // Retention has folded the events up to `trimmedTo`, so only all of them together are a true past.
  const at = asked === undefined ? undefined : Math.max(asked, trimmedTo)
  const past = useMemo(
    () => events.filter((event) => numberOf(event) <= (at ?? Infinity)),
    [events, at],
  )
  const collections = useMemo(() => foldEvents(past), [past])
  const names = useMemo(() => [...new Set(events.map(collectionOf))].sort(), [events])
  const end = Math.max(trimmedTo, ...events.slice(-1).map(numberOf))
  const offset = Math.min(at ?? end, end)
  const point = forkPoint(events, { offset, trimmedTo, declared })

  const others = names.filter((name) => !declared.includes(name))
  const fallback = declared[0] ?? (others.includes('inbox') ? 'inbox' : others[0])
  const collection = query.get('collection') ?? fallback ?? ''
  const rows = collections.get(collection)
  const last = past.findLast((event) => numberOf(event) === offset)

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
          min={Math.max(1, trimmedTo)}
          max={end}
          value={offset}
          onChange={({ target }) =>
            moveTo(target.valueAsNumber < end ? target.valueAsNumber : undefined)
          }
        />
        <output className="meta">
          <strong>{at === undefined ? 'Live' : 'Earlier'}</strong>
          <span>offset {offset}</span>
          {last && <span>{instant(last.headers.timestamp)}</span>}
        </output>
        <Button disabled={at === undefined} onClick={() => moveTo(undefined)}>
          Back to live
        </Button>
        <ForkButton
          url={url}
          message={point?.message}
          about={point && <AboutFork point={point} offset={offset} />}
          label="Fork from here"
        />
      </div>
      {trimmedTo > 0 && (
        <p className="remark">
          Retention has dropped the history before offset {trimmedTo}
          {at !== asked && `, so offset ${asked} cannot be shown`}.
          {!point && ' A fork needs a wake that has ended since.'}
        </p>
      )}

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
            <Known from={log}>
              <Empty icon={Database} title={`No rows in ${collection}`}>
                {at === undefined
                  ? 'They appear here as the handler writes them.'
                  : 'It had none at this offset.'}
              </Empty>
            </Known>
          )}
        </div>
      </div>
    </>
  )
}

function AboutFork({ point, offset }: { point: ForkPoint; offset: number }) {
  const { changes } = point
  const side = point.offset < offset ? 'lacks' : 'also has'
  return (
    <>
      <p>
        A fork starts where a wake has ended: here at offset {point.offset}
        {point.cause && <>, after “{point.cause}”</>}.
        {changes === 0 && ' Its state is the one that is shown.'}
      </p>
      {changes > 0 && (
        <Problem>
          Its state is not the one that is shown. Offset {offset} is in the middle of a wake, so the
          copy {side} {count(changes, 'change')} to the state.
        </Problem>
      )}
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
