import { useState } from 'react'
import type { Row } from 'wakelog/client'
import { brief, inReadingOrder } from '../format.js'
import { Dialog } from '../parts/dialog.js'
import { Json } from '../parts/json.js'
import { Table } from '../parts/page.js'
import { usePaging } from '../parts/paging.js'

/** A collection, with a column for each field. A row opens to show all of itself. */
export function RowsTable({ rows, changed }: { rows: Map<string, Row>; changed?: Row }) {
  const [shown, more] = usePaging([...rows])
  const [openKey, open] = useState<string>()
  const names = new Set(shown.flatMap(([, row]) => Object.keys(row)))
  const [columns, moreColumns] = usePaging(inReadingOrder(names), 50, 'more columns')

  return (
    <div className="rows">
      <Table columns={columns}>
        {shown.map(([key, row]) => (
          <tr
            key={key}
            tabIndex={0}
            data-changed={row === changed}
            onClick={() => open(key)}
            onKeyDown={(event) => {
              if (event.key !== 'Enter') return
              event.preventDefault()
              open(key)
            }}
          >
            {columns.map((column) => (
              <td key={column} className="clip" data-type={typeof row[column]}>
                {brief(row[column])}
              </td>
            ))}
          </tr>
        ))}
      </Table>
      {moreColumns}
      {more}
      {openKey !== undefined && (
        <Dialog title={`Row ${brief(openKey, 40)}`} onClose={() => open(undefined)}>
          <Json value={rows.get(openKey)} />
        </Dialog>
      )}
    </div>
  )
}
