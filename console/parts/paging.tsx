import { useState, type ReactNode } from 'react'
import { Button } from './button.js'

/** The start of a long list, and a button for more of it while there is any. */
export function usePaging<Item>(all: Item[], pageSize = 200): [Item[], ReactNode] {
  const [limit, setLimit] = useState(pageSize)
  const more = all.length > limit && (
    <div className="more">
      <Button look="plain" onClick={() => setLimit(limit + pageSize)}>
        Show more ({(all.length - limit).toLocaleString('en')} left)
      </Button>
    </div>
  )
  return [all.slice(0, limit), more]
}
