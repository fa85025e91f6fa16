import { Blocks, Plus } from 'lucide-react'
import type { EntityCount } from 'wakelog/client'
import { useAgentsClient, useEntityTypes, useRequests } from 'wakelog/react'
import { count } from '../format.js'
import { Empty, Known } from '../parts/empty.js'
import { EntitiesTable } from '../parts/entities-table.js'
import { Figures, Group, Page } from '../parts/page.js'
import { useFetched } from '../parts/use-fetched.js'
import { PausedTypes } from './paused-types.js'
import { QueuedTypes } from './queued-types.js'

const LEAD = 'What this server is doing, as it happens.'

export function Overview({ onSpawn }: { onSpawn: (type: string) => void }) {
  const client = useAgentsClient()
  const { types, ...typeList } = useEntityTypes()
  const { requests, ...requestList } = useRequests()
  const { value: counts, ...census } = useFetched(() => client.counts(), { everyMs: 1000 })
  const { value: queued = [], error } = useFetched(() => client.queue(), { everyMs: 2000 })
  if (!counts) {
    return (
      <Page title="Overview" lead={LEAD}>
        <Known from={census} />
      </Page>
    )
  }

  const total = (field: Exclude<keyof EntityCount, 'type'>, type?: string) =>
    counts.reduce((sum, row) => sum + ((type ?? row.type) === row.type ? row[field] : 0), 0)
  const figures = {
    Entities: total('entities'),
    Running: total('running'),
    Waiting: total('waiting'),
    'Open requests': requestList.status === 'live' ? requests.length : '–',
  }
  const isNew = counts.length === 0 && census.status === 'live'

  return (
    <Page
      title={isNew ? 'Welcome' : 'Overview'}
      lead={isNew ? 'There are no entities yet. Choose a type to spawn the first.' : LEAD}
    >
      <Known from={census} />
      {counts.length > 0 && (
        <>
          <Figures figures={figures} />
          {!error && <QueuedTypes queued={queued} />}
          <PausedTypes hasAny={total('paused') > 0} />
          <EntitiesTable title="Recently active" />
        </>
      )}

      <Group title="Types" note={types.length || undefined}>
        <div className="types">
          {types.map(({ name, description }) => (
            <button
              key={name}
              className="card"
              aria-label={`Spawn ${name}`}
              onClick={() => onSpawn(name)}
            >
              <strong className="clip">{name}</strong>
              <Plus />
              <span className="quiet">{description}</span>
              <small>{count(total('entities', name), 'entity', 'entities')}</small>
            </button>
          ))}
        </div>
        {types.length === 0 && (
          <Known from={typeList}>
            {' '}
            <Empty
              icon={Blocks}
              title="No types are defined"
              code="registry.define('chat', { handler(ctx, wake) {} })"
            >
              Define one in <code>agents.config.ts</code>, and start the server again.
            </Empty>
          </Known>
        )}
      </Group>
    </Page>
  )
}
