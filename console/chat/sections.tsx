import {
  AlarmClock,
  Bell,
  ChartNoAxesGantt,
  CornerDownRight,
  Hourglass,
  RefreshCw,
  RotateCw,
  ShieldQuestion,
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

const retryReasons = {
  rate_limited: "The model's rate limit has been reached.",
  overloaded: 'The model is overloaded.',
  failed: 'A call of the model has failed.',
}

function Response(props: RowProps & { response: ResponseSection }) {
  const { response, isLast, asked, actions } = props
  const { url } = actions
  // A later message has had this one's input before it, so a retry would answer that twice.
  const mayRepeat = isLast && response.done && props.status !== 'stopped'
  const client = useAgentsClient()
  const { wakeId, items, status, done, error, retry, warnings, result, usage } = response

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
      {retry && (
        <p className="warning retry" role="status">
          <Hourglass />
          <span>
            {retryReasons[retry.reason]} It is tried again on <Time at={retry.at} withDistance />.
          </span>
        </p>
      )}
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
              onClick={() => actions.edit(asked.key, asked.payload)}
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
  const { Icon, subject, what, details } = describe(payload)
  const summary = (
    <>
      <Icon /> <EntityLink url={subject} /> {what} · <Time at={timestamp} />
    </>
  )
  return (
    <Disclosure className="wake" summary={summary}>
      <Fields value={details} />
    </Disclosure>
  )
}

function describe(payload: WakeSection['payload']) {
  const { source, schedule, finished_child: child, request, changes, timeout } = payload
  if (child)
    return { Icon: CornerDownRight, subject: child.url, what: child.run_status, details: child }
  if (schedule) {
    const what = `is due${schedule.missed > 0 ? `, ${schedule.missed} missed` : ''}`
    return { Icon: AlarmClock, subject: schedule.id, what, details: schedule }
  }
  if (request) {
    const { row, ...details } = request
    const subject = 'tool_name' in row.value ? String(row.value.tool_name) : request.kind
    const verdict = request.answer?.approved ? 'is approved' : 'is denied'
    const what = request.status === 'answered' ? verdict : 'was not answered in time'
    return { Icon: ShieldQuestion, subject, what, details }
  }
  const what = timeout ? 'did not change in time' : `has ${count(changes.length, 'change')}`
  return { Icon: Bell, subject: source, what, details: { changes } }
}
