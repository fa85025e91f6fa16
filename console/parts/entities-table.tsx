import type { AgentsClient, EntityInfo, EntityQuery } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { Known } from './empty.js'
import { EntityLink, Tags } from './entity-name.js'
import { Group, Table } from './page.js'
import { usePages, type ReadPage } from './paging.js'
import { Status } from './status.js'
import { Time } from './time.js'

export function entityPages(client: AgentsClient, query: EntityQuery): ReadPage<EntityInfo> {
  return async (page) => {
    const { entities, cursor } = await client.list({ ...query, ...page })
    return { rows: entities, cursor }
  }
}

/** All entities, or the children of one, most recently active first. */
export function EntitiesTable({ title, parent }: { title: string; parent?: string }) {
  const { rows, more, ...list } = usePages(entityPages(useAgentsClient(), { parent }), {
    keyOf: ({ url }) => url,
    pageSize: 8,
    everyMs: 1000,
  })
  if (rows.length === 0) return <Known from={list} />
  return (
    <Group title={title}>
      <Table columns={['Entity', 'Status', 'Active']}>
        {rows.map(({ url, status, tags, lastActiveAt }) => (
          <tr key={url}>
            <td className="fill">
              <span className="line">
                <EntityLink url={url} /> <Tags tags={tags} />
              </span>
            </td>
            <td>
              <Status status={status} />
            </td>
            <td className="quiet">
              <Time at={lastActiveAt} />
            </td>
          </tr>
        ))}
      </Table>
      {more}
    </Group>
  )
}
