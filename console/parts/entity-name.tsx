import { entityLink, type Tab } from '../route.js'

/** Generated ids differ at either end, so a long one that does not fit loses its middle. */
const KEPT_END = 8

export function EntityName({ url }: { url: string }) {
  const [, type, id = ''] = url.split('/')
  const characters = [...id]
  const end = characters.length > 2 * KEPT_END ? characters.splice(-KEPT_END).join('') : ''
  const start = (
    <span className="entity-name clip">
      <span>{type}/</span>
      {characters.join('')}
    </span>
  )
  if (!end) return start
  return (
    <span className="long-name" title={url}>
      {start}
      {end}
    </span>
  )
}

/** A sender or a source links to its page if it is an entity, and is plain text if not. */
export function EntityLink({ url, tab, wake }: { url: string; tab?: Tab; wake?: string }) {
  if (!/^\/[^/]+\/[^/]+$/.test(url)) return <span className="clip">{url}</span>
  return (
    <a className="entity-link" href={entityLink(url, tab, { wake })}>
      <EntityName url={url} />
    </a>
  )
}

export function Tags({ tags }: { tags: Record<string, string> }) {
  return Object.entries(tags).map(([key, value]) => (
    <span key={key} className="tag clip">
      {key}={value}
    </span>
  ))
}
