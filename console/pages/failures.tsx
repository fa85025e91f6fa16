import { CircleCheck, RotateCw } from 'lucide-react'
import type { AgentsClient, EntityInfo, Timeline } from 'wakelog/client'
import { useAgentsClient, useEntities } from 'wakelog/react'
import { describeCause } from '../format.js'
import { Button } from '../parts/button.js'
import { Empty, Loading, Problem } from '../parts/empty.js'
import { EntityLink } from '../parts/entity-name.js'
import { Page } from '../parts/page.js'
import { usePaging } from '../parts/paging.js'
import { Time } from '../parts/time.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink } from '../route.js'

interface Failure {
  url: string
  outcome: Timeline['outcomes']
  /** What the wake was about, and when. A spawn has neither. */
  cause?: string
  timestamp?: string
}

export function Failures() {
  const client = useAgentsClient()
  const { entities, status } = useEntities()
  const [failed, moreEntities] = usePaging(
    entities
      .filter((entity) => entity.lastFailed && entity.status !== 'stopped')
      .sort((a, b) => b.lastActiveAt.localeCompare(a.lastActiveAt)),
    25,
  )
  const { value, error, refresh } = useFetched(
    async () => (status === 'loading' ? undefined : failuresOfAll(client, failed)),
    { version: `${status === 'loading'} ${failed.length}`, everyMs: 1000 },
  )
  const [shown, more] = usePaging(value ?? [], 50)

  return (
    <Page
      title="Failures"
      lead="Wakes that failed. A retry keeps finished work, and runs only what failed."
    >
      {error ? <Problem>{error.message}</Problem> : !value && <Loading />}
      {shown.map(({ url, outcome, cause, timestamp }) => (
        <article key={`${url} ${outcome.key}`} className="card failure">
          <header>
            <EntityLink url={url} />
            <span className="clip quiet">{cause}</span>
            <span className="meta">{timestamp && <Time at={timestamp} />}</span>
          </header>
          <p className="problem">{outcome.error?.message}</p>
          <footer>
            <Button
              icon={RotateCw}
              onClick={() => client.retry(url, { id: outcome.key }).then(refresh)}
            >
              Retry
            </Button>
            <a
              className="button"
              data-look="plain"
              href={entityLink(url, 'trace', { wake: outcome.key })}
            >
              Show the trace
            </a>
            <code className="meta">{outcome.error?.code}</code>
          </footer>
        </article>
      ))}
      {more || moreEntities}
      {value?.length === 0 && (
        <Empty icon={CircleCheck} title="Nothing has failed">
          When a handler throws or a run fails, its wake shows here, and the next message is
          handled.
        </Empty>
      )}
    </Page>
  )
}

type Rows = { [Name in keyof Timeline]?: Timeline[Name][] }

/** An entity's row is a new object whenever it changes, so only then is it read again. */
const known = new WeakMap<EntityInfo, Failure[]>()

async function failuresOfAll(client: AgentsClient, entities: EntityInfo[]): Promise<Failure[]> {
  const all: Failure[][] = []
  for (const entity of entities) {
    const failures = known.get(entity) ?? (await failuresOf(client, entity.url))
    known.set(entity, failures)
    all.push(failures)
  }
  return all.flat().sort((a, b) => (b.timestamp ?? '').localeCompare(a.timestamp ?? ''))
}

async function failuresOf(client: AgentsClient, url: string): Promise<Failure[]> {
  const state = await client.state(url, ['outcomes', 'inbox', 'wakes'])
  const { outcomes = [], inbox = [], wakes = [] } = state as Rows
  const causes = new Map([...inbox, ...wakes].map((row) => [row.key, row]))

  return outcomes
    .filter(({ status }) => status === 'failed')
    .map((outcome) => {
      const row = causes.get(outcome.key)
      return { url, outcome, cause: row && describeCause(row), timestamp: row?.timestamp }
    })
}
