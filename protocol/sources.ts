import { parseEntityUrl } from './urls.js'

/** One entity, as something to observe. */
export interface EntitySource<Url extends string = string> {
  kind: 'entity'
  url: Url
}

/** Names an entity to observe. */
export function entity<const Url extends string>(url: Url): EntitySource<Url> {
  return { kind: 'entity', url: parseEntityUrl(url).url as Url }
}
