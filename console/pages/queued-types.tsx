import type { Queued, QueueReason } from 'wakelog/client'
import { count } from '../format.js'
import { Group, Table } from '../parts/page.js'

const reasons: Record<QueueReason, string> = {
  slot: 'A slot. The server runs as many handlers as it may.',
  concurrency: 'Room under the concurrency of the type.',
  worker: 'A worker. None that serves the type is connected, or has room.',
  suspect: 'Its turn to run alone, since it was running at a crash.',
  limit: 'A permit of this limit.',
}

/** The overview's entities that have work and wait to run, a row for each type and reason. */
export function QueuedTypes({ queued }: { queued: Queued[] }) {
  if (queued.length === 0) return null
  return (
    <Group title="Queued" note={queued.reduce((sum, { entities }) => sum + entities, 0)}>
      <Table columns={['Type or limit', 'Entities', 'Waiting for']}>
        {queued.map(({ type, key, reason, entities }) => (
          <tr key={`${type ?? key} ${reason}`}>
            <td>{type ?? key}</td>
            <td>{count(entities, 'entity', 'entities')}</td>
            <td className="fill quiet">{reasons[reason]}</td>
          </tr>
        ))}
      </Table>
    </Group>
  )
}
