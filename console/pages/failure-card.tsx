import { ChevronRight, RotateCw } from 'lucide-react'
import { useState } from 'react'
import type { FailureInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { count } from '../format.js'
import { Button } from '../parts/button.js'
import { Disclosure } from '../parts/disclosure.js'
import { EntityLink } from '../parts/entity-name.js'
import { Value } from '../parts/json.js'
import { Status } from '../parts/status.js'
import { Time } from '../parts/time.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink } from '../route.js'

export type Action = 'retry' | 'dismiss'

interface Props {
  failure: FailureInfo
  /** What has been done about it, if anything. */
  done?: Action
  act: (action: Action) => Promise<void>
}

export function FailureCard({ failure, done, act }: Props) {
  const { entityUrl, id, error, failedAt, step, stack, retries, retryable, answeredSince } = failure

  return (
    <article className="card failure" aria-label={`Failure of ${entityUrl}`}>
      <header>
        <EntityLink url={entityUrl} />
        <span className="clip quiet">{causeOf(failure)}</span>
        <span className="meta">{failedAt && <Time at={failedAt} withDistance />}</span>
      </header>
      <p className={done ? 'past' : 'problem'}>{error.message}</p>
      {step !== undefined && (
        <p className="quiet">
          The step <code>{step}</code> failed.
        </p>
      )}
      {stack && <Origin stack={stack} />}
      {answeredSince && (
        <p className="quiet">
          The agent has replied since, with this message in view, so a retry would answer it twice.
        </p>
      )}
      {!retryable && (
        <p className="quiet">
          It cannot be retried: its entity has stopped, a rewind has taken it back, or retention has
          dropped its start.
        </p>
      )}

      <footer>
        {!done && retryable && !answeredSince && (
          <Button icon={RotateCw} onClick={() => act('retry')}>
            Retry
          </Button>
        )}
        {!done && <Button onClick={() => act('dismiss')}>Dismiss</Button>}
        <a className="button" data-look="plain" href={entityLink(entityUrl, 'trace', { wake: id })}>
          Show the trace
        </a>
        <span className="line quiet" role="status">
          {done === 'dismiss' && 'Dismissed.'}
          {done === 'retry' && <Retried url={entityUrl} id={id} />}
          {!done && retries > 0 && `It failed again, after ${count(retries, 'retry', 'retries')}.`}
        </span>
        <code className="meta">{error.code}</code>
      </footer>
    </article>
  )
}

function causeOf({ cause: { type, text } }: FailureInfo): string | undefined {
  if (type === 'entity_created') return 'Spawned'
  return type === 'wake' ? `Woken by ${text}` : text
}

/** The errors that caused it, and the first line of the stack that is in the app's own code. */
function Origin({ stack }: { stack: string }) {
  const lines = stack.split('\n').map((line) => line.trim())
  const frames = lines.filter((line) => /^at .*:\d+:\d+\)?$/.test(line))
  const place = frames.find((frame) => !/\bnode:|node_modules/.test(frame)) ?? frames[0]
  const summary = (
    <>
      <ChevronRight className="chevron" /> <code className="quiet">{place ?? 'The stack'}</code>
    </>
  )
  return (
    <>
      {lines
        .filter((line) => line.startsWith('Caused by: '))
        .map((line, index) => (
          <p key={index} className="quiet">
            {line}
          </p>
        ))}
      <Disclosure className="stack" summary={summary}>
        <Value value={stack} />
      </Disclosure>
    </>
  )
}

function Retried({ url, id }: { url: string; id: string }) {
  const client = useAgentsClient()
  const [isOver, setOver] = useState(false)
  async function read() {
    const { status } = await client.outcome(url, id, { timeout: 0 })
    setOver(status === 'completed' || status === 'cancelled')
    return status
  }
  const { value = 'queued' } = useFetched(read, { everyMs: isOver ? undefined : 500 })
  return (
    <>
      Retried: <Status status={value} />
    </>
  )
}
