import { ListRestart } from 'lucide-react'
import { useState } from 'react'
import { useEntities } from 'wakelog/react'
import { count } from '../format.js'
import { ResumeAllDialog } from '../forms/resume-all-dialog.js'
import { Button } from '../parts/button.js'
import { EntityLink } from '../parts/entity-name.js'
import { Group, Table } from '../parts/page.js'

/** The overview's paused entities, a row for each type. */
export function PausedTypes({ hasAny }: { hasAny: boolean }) {
  const { entities: paused } = useEntities(hasAny ? { status: 'paused' } : null)
  const [resuming, setResuming] = useState<string>()
  const byType = [...Map.groupBy(paused, ({ type }) => type)]

  return (
    <>
      {paused.length > 0 && (
        <Group title="Paused" note={paused.length}>
          <Table columns={['Entities', 'Paused by', 'Action']}>
            {byType.map(([type, entities]) => {
              const shown = entities.find(({ pausedBy }) => pausedBy) ?? entities[0]
              const causes = new Set(entities.map(({ pausedBy }) => pausedBy?.code ?? 'a caller'))
              return (
                <tr key={type}>
                  <td className="fill">
                    <span className="line">
                      <EntityLink url={shown?.url ?? ''} />
                      {entities.length > 1 && `and ${count(entities.length - 1, 'other')}`}
                    </span>
                  </td>
                  <td className="quiet">{[...causes].join(', ')}</td>
                  <td>
                    <Button icon={ListRestart} onClick={() => setResuming(type)}>
                      Resume all
                    </Button>
                  </td>
                </tr>
              )
            })}
          </Table>
        </Group>
      )}
      {resuming && <ResumeAllDialog type={resuming} onClose={() => setResuming(undefined)} />}
    </>
  )
}
