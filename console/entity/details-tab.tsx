import { useCollection, useEntityTypes, useRequests } from 'wakelog/react'
import { brief } from '../format.js'
import { SchedulesOf } from '../pages/schedules.js'
import { AnswersTable } from '../parts/answers-table.js'
import { Known } from '../parts/empty.js'
import { EntitiesTable } from '../parts/entities-table.js'
import { EntityLink, Tags } from '../parts/entity-name.js'
import { Fields } from '../parts/json.js'
import { DescriptionList, Group, Table } from '../parts/page.js'
import { Time } from '../parts/time.js'
import type { TabProps } from '../route.js'

export function DetailsTab({ entity }: TabProps) {
  const { url, args, tags, parent, owner } = entity
  const type = useEntityTypes().types.find(({ name }) => name === entity.type)
  const sources = useCollection(url, 'manifests').filter(({ kind }) => kind === 'source')
  const { requests: answered, ...answers } = useRequests({ entity: url, status: 'answered' })

  const facts = {
    URL: <code>{url}</code>,
    Type: [entity.type, type?.description].filter(Boolean).join(': '),
    Owner: owner,
    Parent: parent && <EntityLink url={parent} tab="details" />,
    Tags: Object.keys(tags).length > 0 && <Tags tags={tags} />,
    Spawned: <Time at={entity.createdAt} withDistance />,
    'Last active': <Time at={entity.lastActiveAt} withDistance />,
  }

  return (
    <div className="scroll">
      <div className="page">
        <DescriptionList
          className="card facts"
          terms={Object.entries(facts).filter(([, fact]) => fact)}
        />
        {Object.keys(args).length > 0 && (
          <Group title="Arguments">
            <Fields value={args} />
          </Group>
        )}
        {entity.hasChildren && <EntitiesTable title="Children" parent={url} />}
        <SchedulesOf url={url} />
        {answered.length > 0 && (
          <Group title="Answered requests" note={answered.length}>
            <AnswersTable requests={answered} />
          </Group>
        )}
        {sources.length > 0 && (
          <Group title="Observes" note={sources.length}>
            <Table columns={['Source', 'Wakes on']}>
              {sources.map(({ key, source, wake }) => (
                <tr key={key}>
                  <td>
                    <EntityLink url={brief(source, Infinity)} />
                  </td>
                  <td>
                    <code>{brief(wake)}</code>
                  </td>
                </tr>
              ))}
            </Table>
          </Group>
        )}
        <Known from={answers} />
      </div>
    </div>
  )
}
