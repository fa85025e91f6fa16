import {
  AlarmClock,
  Bell,
  ChartNoAxesGantt,
  CornerDownRight,
  RefreshCw,
  RotateCw,
  TriangleAlert,
} from 'lucide-react'
import { memo } from 'react'
import type { MessageSection, ResponseSection, Section, WakeSection } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { ForkButton } from '../entity/fork-button.js'
import { count, tokens } from '../format.js'
import { Button, IconButton } from '../parts/button.js'
import { Disclosure } from '../parts/disclosure.js'
import { EntityLink } from '../parts/entity-name.js'
import { Fields, Json } from '../parts/json.js'
import { Markdown } from '../parts/markdown.js'
import { Status } from '../parts/status.js'
import { Time } from '../parts/time.js'
import { entityLink, go } from '../route.js'
import type { Actions } from './actions.js'
import { Item } from './items.js'
import { Message } from './message.js'

interface RowProps {
  /** The entity's, if that keeps it from working. */
  status?: 'paused' | 'stopped'
  isLast: boolean
  /** For the last response, the message that it answers. */
  asked?: MessageSection
  actions: Actions
}

/** A section keeps its identity until it changes, so a streamed token renders only one row again. */
export const SectionRow = memo(function SectionRow(props: RowProps & { section: Section }) {
  const { section, ...rest } = props
  switch (section.kind) {
    case 'user_message':
      return <Message message={section} isOpen={rest.status !== 'stopped'} actions={rest.actions} />
    case 'agent_response':
      return <Response response={section} {...rest} />
    case 'wake':
      return <Wake wake={section} />
  }
})

function Response(props: RowProps & { response: ResponseSection }) {
  const { response, isLast, asked, actions } = props
  const { url } = actions
  // A later message has had this one's input before it, so a retry would answer that twice.
  const mayRepeat = isLast && response.done && props.status !== 'stopped'
  const client = useAgentsClient()
  const { wakeId, items, status, done, error, warnings, result, usage } = response

  return (
    <article className="response" data-status={status}>
      {items.map((item, index) => (
        <Item key={`${item.kind} ${item.key}`} item={item} isLast={index === items.length - 1} />
      ))}
      {items.length === 0 &&
        result !== undefined &&
        (typeof result === 'string' ? <Markdown text={result} /> : <Json value={result} />)}
      {warnings.map((warning, index) => (
        <p key={index} className="warning">
          <TriangleAlert /> {warning}
        </p>
      ))}
      {error && (
        <div className="problem">
          <span>{error}</span>
          {mayRepeat && (
            <Button icon={RotateCw} onClick={() => client.retry(url, { id: wakeId })}>
              Retry
            </Button>
          )}
        </div>
      )}

      <footer className="meta">
        {status !== 'completed' && status !== 'failed' && (
          <Status status={props.status === 'paused' && !done ? 'paused' : status} />
        )}
        {tokens(usage) && <span title="Tokens">{tokens(usage)}</span>}
        <span className="on-hover">
          {mayRepeat && asked && (
            <IconButton
              icon={RefreshCw}
              label="Regenerate"
              onClick={() => actions.edit(asked, asked.payload)}
            />
          )}
          <IconButton
            icon={ChartNoAxesGantt}
            label="Show the trace"
            onClick={() => go(entityLink(url, 'trace', { wake: wakeId }))}
          />
          {done && <ForkButton url={url} message={wakeId} />}
        </span>
      </footer>
    </article>
  )
}

function Wake({ wake: { payload, timestamp } }: { wake: WakeSection }) {
  const { source, schedule, finished_child: child, changes, timeout } = payload
  const Icon = child ? CornerDownRight : schedule ? AlarmClock : Bell
  const what = child
    ? child.run_status
    : schedule
      ? `is due${schedule.missed > 0 ? `, ${schedule.missed} missed` : ''}`
      : timeout
        ? 'did not change in time'
        : `has ${count(changes.length, 'change')}`

  const summary = (
    <>
      <Icon /> <EntityLink url={child?.url ?? schedule?.id ?? source} /> {what} ·{' '}
      <Time at={timestamp} />
    </>
  )
  return (
    <Disclosure className="wake" summary={summary}>
      <Fields value={child ?? schedule ?? { changes }} />
    </Disclosure>
  )
}
