/** A rewind deletes no row of the timeline. Its own row says which wakes have left the conversation. */
import type { View } from './view.js'

/** The ids of a view's wakes that have been rewound. */
export function rewoundWakes(view: View): ReadonlySet<string> {
  const rewound = new Set<string>()
  const rewinds = view.timeline('rewinds')
  if (rewinds.size === 0) return rewound

  const ids = [...view.timeline('outcomes').keys()]
  const places = new Map(ids.map((id, place) => [id, place]))
  for (const { to, through } of rewinds.values()) {
    // A view drops its oldest rows first.
    const [first = 0, last = -1] = [places.get(to), places.get(through)]
    for (const id of ids.slice(first, last + 1)) rewound.add(id)
  }
  return rewound
}
