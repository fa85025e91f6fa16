import { Blocks, Plus } from 'lucide-react'
import { useAgentsClient, useEntities, useEntityTypes, useRequests } from 'wakelog/react'
import { count } from '../format.js'
import { Empty, Loading } from '../parts/empty.js'
import { EntitiesTable } from '../parts/entities-table.js'
import { Figures, Group, Page } from '../parts/page.js'
import { useFetched } from '../parts/use-fetched.js'
import { PausedTypes } from './paused-types.js'
import { QueuedTypes } from './queued-types.js'

export function Overview({ onSpawn }: { onSpawn: (type: string) => void }) {
  const { entities, status } = useEntities()
  const { types, status: typesStatus } = useEntityTypes()
  const { requests } = useRequests()
  const client = useAgentsClient()
  const { value: queued = [], error } = useFetched(() => client.queue(), { everyMs: 2000 })
  if (status === 'loading' || typesStatus === 'loading') return <Loading />

  const byStatus = Map.groupBy(entities, (entity) => entity.status)
  const byType = Map.groupBy(entities, (entity) => entity.type)
  const figures = {
    Entities: entities.length,
    Running: byStatus.get('running')?.length ?? 0,
    Waiting: byStatus.get('waiting')?.length ?? 0,
    'Open requests': requests.length,
  }
  const isNew = entities.length === 0

  return (
    <Page
      title={isNew ? 'Welcome' : 'Overview'}
      lead={
        isNew
          ? 'There are no entities yet. Choose a type to spawn the first.'
          : 'What this server is doing, as it happens.'
      }
    >
      {!isNew && (
        <>
          <Figures figures={figures} />
          {!error && <QueuedTypes queued={queued} />}
          <PausedTypes paused={byStatus.get('paused') ?? []} />
          <Group title="Recently active">
            <EntitiesTable entities={entities} />
          </Group>
        </>
      )}

      <Group title="Types" note={types.length}>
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
              <small>{count(byType.get(name)?.length ?? 0, 'entity', 'entities')}</small>
            </button>
          ))}
        </div>
        {types.length === 0 && (
          <Empty
            icon={Blocks}
            title="No types are defined"
            code="registry.define('chat', { handler(ctx, wake) {} })"
          >
            Define one in <code>agents.config.ts</code>, and start the server again.
          </Empty>
        )}
      </Group>
    </Page>
  )
}
