import { entityLink, type Tab } from '../route.js'

export function EntityName({ url }: { url: string }) {
  const [, type, id] = url.split('/')
  return (
    <span className="entity-name clip">
      <span>{type}/</span>
      {id}
    </span>
  )
}

/** A sender or a source links to its page if it is an entity, and is plain text if not. */
export function EntityLink({ url, tab }: { url: string; tab?: Tab }) {
  if (!/^\/[^/]+\/[^/]+$/.test(url)) return <span className="clip">{url}</span>
  return (
    <a className="entity-link" href={entityLink(url, tab)}>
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
