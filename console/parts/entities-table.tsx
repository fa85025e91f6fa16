import type { EntityInfo } from 'wakelog/client'
import { EntityLink, Tags } from './entity-name.js'
import { Table } from './page.js'
import { usePaging } from './paging.js'
import { Status } from './status.js'
import { Time } from './time.js'

/** Most recently active first. */
export function EntitiesTable({ entities }: { entities: EntityInfo[] }) {
  const sorted = entities.toSorted((a, b) => (a.lastActiveAt < b.lastActiveAt ? 1 : -1))
  const [shown, more] = usePaging(sorted, 8)
  return (
    <>
      <Table columns={['Entity', 'Status', 'Active']}>
        {shown.map(({ url, status, tags, lastActiveAt }) => (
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
    </>
  )
}
