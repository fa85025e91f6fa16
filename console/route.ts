/** The console's router. Routes are in the URL's hash, so none can collide with an API route. */
import { useMemo, useSyncExternalStore } from 'react'
import type { EntityInfo } from 'wakelog/client'

export const tabs = ['chat', 'trace', 'state', 'events', 'details'] as const

export type Tab = (typeof tabs)[number]

export interface TabProps {
  entity: EntityInfo
  query: URLSearchParams
}

export type Route =
  | { kind: 'page'; name: string; query: URLSearchParams }
  | { kind: 'entity'; url: string; tab: Tab; query: URLSearchParams }

type Query = Record<string, string | number | undefined>

export function useRoute(): Route {
  const hash = useSyncExternalStore(subscribe, () => location.hash)
  return useMemo(() => parse(hash), [hash])
}

export function pageLink(name: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '')
  const search = new URLSearchParams(given.map(([key, value]) => [key, String(value)])).toString()
  return `#/${name}${search && `?${search}`}`
}

export function entityLink(url: string, tab: Tab = 'chat', query?: Query): string {
  const path = url.slice(1).split('/').map(encodeURIComponent).join('/')
  return pageLink(tab === 'chat' ? path : `${path}/${tab}`, query)
}

/** Navigates. With `replace`, no history entry is added. */
export function go(link: string, { replace = false } = {}): void {
  if (replace) location.replace(link)
  else location.assign(link)
}

function subscribe(listener: () => void): () => void {
  addEventListener('hashchange', listener)
  return () => removeEventListener('hashchange', listener)
}

function parse(hash: string): Route {
  const [path = '', search] = hash.replace(/^#\/?/, '').split('?')
  const [name = '', id, tab] = path.split('/').map(decode)
  const query = new URLSearchParams(search)
  if (!id) return { kind: 'page', name, query }
  const url = `/${name}/${id}`
  return { kind: 'entity', url, tab: tabs.find((each) => each === tab) ?? 'chat', query }
}

/** A link that was typed by hand may hold a bare `%`. */
function decode(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}
