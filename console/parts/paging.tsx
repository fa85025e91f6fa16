import { useState, type ReactNode } from 'react'
import { Button } from './button.js'
import { hasCode } from './errors.js'
import { useFetched } from './use-fetched.js'

/** The start of a long list, and a button for more of it while there is any. */
export function usePaging<Item>(all: Item[], pageSize = 200, what = 'more'): [Item[], ReactNode] {
  const [limit, setLimit] = useState(pageSize)
  const more = all.length > limit && (
    <More onClick={() => setLimit(limit + pageSize)}>
      Show {what} ({(all.length - limit).toLocaleString('en')} left)
    </More>
  )
  return [all.slice(0, limit), more]
}

/** Reads one page from the server. Its `cursor` is null on the last. */
export type ReadPage<Row> = (query: {
  cursor?: string
  limit?: number
}) => Promise<{ rows: Row[]; cursor: string | null }>

/** A page may be short, or even empty if it is a search's. This many requests may go into one. */
const REQUESTS_A_PAGE = 5

/** The first pages of a list that the server pages. */
export async function readPages<Row>(
  read: ReadPage<Row>,
  { pages, pageSize }: { pages: number; pageSize: number },
): Promise<{ rows: Row[]; hasMore: boolean }> {
  const rows: Row[] = []
  let cursor: string | undefined
  for (let left = pages * REQUESTS_A_PAGE; left > 0 && rows.length < pages * pageSize; left--) {
    const page = await read({ cursor, limit: pageSize }).catch((error: unknown) => {
      // The server's `limits.pageSize` may be lower.
      if (hasCode(error, 'LIMIT_EXCEEDED')) return read({ cursor })
      throw error
    })
    rows.push(...page.rows)
    if (page.cursor === null) return { rows, hasMore: false }
    cursor = page.cursor
  }
  return { rows, hasMore: true }
}

/** The start of such a list, read again every `everyMs`, and a button for more of it. */
export function usePages<Row>(
  read: ReadPage<Row>,
  options: { keyOf: (row: Row) => string; pageSize: number; everyMs: number },
) {
  const { keyOf, pageSize, everyMs } = options
  const [pages, setPages] = useState(1)
  const { value, ...fetched } = useFetched(() => readPages(read, { pages, pageSize }), {
    version: String(pages),
    everyMs,
  })
  // A row that moves between two requests may be on both pages.
  const rows = [...new Map(value?.rows.map((row) => [keyOf(row), row])).values()]
  const more = value?.hasMore && <More onClick={() => setPages(pages + 1)}>Show more</More>
  return { rows, more, ...fetched }
}

function More(props: { onClick: () => void; children: ReactNode }) {
  return (
    <div className="more">
      <Button look="plain" {...props} />
    </div>
  )
}
