import { Box, Footprints, Hand, Sparkles, Wrench } from 'lucide-react'
import { count, duration, instant, tokens } from '../format.js'
import { Disclosure } from '../parts/disclosure.js'
import { EntityLink } from '../parts/entity-name.js'
import { Fields } from '../parts/json.js'
import { Figures } from '../parts/page.js'
import { usePaging } from '../parts/paging.js'
import { useNow } from '../parts/time.js'
import { axisOf, type Axis } from './axis.js'
import type { Trace, TraceRow } from './tree.js'

const icons = { wake: Box, model: Sparkles, tool: Wrench, request: Hand, step: Footprints }

export function Waterfall({ trace: { rows, omitted } }: { trace: Trace }) {
  const spans = rows.map(({ span }) => span)
  const now = useNow(spans.some(({ end }) => end === undefined) ? 250 : undefined)
  const axis = axisOf(spans, now)
  const [shown, more] = usePaging(rows, 500)

  const countOf = (kind: string) => spans.filter((span) => span.kind === kind).length
  const { inputTokens, outputTokens } = usageOf(rows)
  const totals = {
    Time: duration(axis.length),
    'Model calls': countOf('model'),
    'Tool calls': countOf('tool'),
    'Tokens in': inputTokens,
    'Tokens out': outputTokens,
  }

  return (
    <div className="scroll">
      <div className="page wide">
        <Figures figures={totals} />
        <Slowest rows={rows} now={now} />

        <div className="card waterfall">
          <header>
            <span className="label">Span</span>
            <span className="axis">
              <span>0</span>
              <span>{duration(axis.length)}</span>
            </span>
            <span className="figure">Time</span>
            <span className="figure tokens">Tokens</span>
          </header>
          {shown.map((row, index) => (
            <SpanRow
              key={`${row.url} ${row.wake} ${row.span.key}`}
              row={row}
              axis={axis}
              used={tokens(usageOf(branchAt(rows, index)))}
            />
          ))}
        </div>
        {more}
        {omitted.children > 0 && (
          <p className="quiet">
            {count(omitted.children, 'quicker child is', 'quicker children are')} left out.
          </p>
        )}
        {omitted.steps > 0 && (
          <p className="quiet">
            {count(omitted.steps, 'shorter step is', 'shorter steps are')} left out.
          </p>
        )}
      </div>
    </div>
  )
}

/** Among many children, the one that held the rest up may be far down. */
function Slowest({ rows, now }: { rows: TraceRow[]; now: number }) {
  const lengthOf = ({ span }: TraceRow) => Math.max(0, (span.end ?? now) - span.start)
  const [slowest, another] = rows
    .filter(({ depth, span }) => depth === 1 && span.kind === 'wake')
    .sort((a, b) => lengthOf(b) - lengthOf(a))
  if (!slowest || !another) return null
  return (
    <p className="line slowest">
      <span className="quiet">Slowest child</span>
      <EntityLink url={slowest.url} tab="trace" wake={slowest.wake} />
      <span className="quiet">{duration(lengthOf(slowest))}</span>
    </p>
  )
}

function SpanRow({ row, axis, used }: { row: TraceRow; axis: Axis; used: string }) {
  const { url, wake, depth, span } = row
  const Icon = icons[span.kind]
  const { start, end = Math.max(start, axis.now) } = span
  const isWake = span.kind === 'wake'

  const summary = (
    <>
      <span className="track">
        <span
          className="bar"
          role="img"
          aria-label={`${isWake ? url : span.label}, ${span.status}`}
          data-kind={span.kind}
          data-status={span.status}
          data-open={span.end === undefined}
          style={axis.place({ start, end })}
        />
        {axis.folds.map((fold) => (
          <span
            key={fold.start}
            className="fold"
            title={`A wait of ${duration(fold.end - fold.start)}, drawn short`}
            style={axis.place(fold)}
          />
        ))}
      </span>
      <span className="figure">{duration(end - start)}</span>
      <span className="figure tokens">{used}</span>
    </>
  )
  // The label lies over the summary and is no part of it, since it may hold a link.
  return (
    <div className="span">
      <span className="label" style={{ paddingLeft: depth * 14 }}>
        <Icon />
        {isWake ? (
          <EntityLink url={url} tab="trace" wake={wake} />
        ) : (
          <span className="clip">{span.label}</span>
        )}
      </span>
      <Disclosure className="timing" summary={summary}>
        <Fields value={{ ...(isWake && { entity: url }), began: instant(start), ...span.row }} />
      </Disclosure>
    </div>
  )
}

/** A row and those below it. */
function branchAt(rows: TraceRow[], index: number): TraceRow[] {
  const depth = rows[index]?.depth ?? 0
  const end = rows.findIndex((row, at) => at > index && row.depth <= depth)
  return rows.slice(index, end < 0 ? undefined : end)
}

function usageOf(rows: TraceRow[]): { inputTokens: number; outputTokens: number } {
  const sum = (field: 'inputTokens' | 'outputTokens') =>
    rows.reduce((total, { span }) => total + (span.usage?.[field] ?? 0), 0)
  return { inputTokens: sum('inputTokens'), outputTokens: sum('outputTokens') }
}
