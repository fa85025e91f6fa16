import { SearchX } from 'lucide-react'
import { memo, useMemo } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient, useEntity } from 'wakelog/react'
import { ChatTab } from '../chat/chat-tab.js'
import { Boundary } from '../parts/boundary.js'
import { Empty, Known } from '../parts/empty.js'
import { hasCode } from '../parts/errors.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink, go, tabs, type Tab, type TabProps } from '../route.js'
import { useShortcuts } from '../shell/shortcuts.js'
import { TraceTab } from '../trace/trace-tab.js'
import { DetailsTab } from './details-tab.js'
import { EventsTab } from './events-tab.js'
import { Header } from './header.js'
import { PauseNotice } from './pause-notice.js'
import { StateTab } from './state-tab.js'

const EVERY_MS = 500

const contents = {
  chat: ChatTab,
  trace: TraceTab,
  state: StateTab,
  events: EventsTab,
  details: DetailsTab,
}

export function EntityPage(props: { url: string; tab: Tab; query: URLSearchParams }) {
  const client = useAgentsClient()
  const { value, ...fetched } = useFetched(() => client.get(props.url), { everyMs: EVERY_MS })
  const entity = useUnchanged(value)
  if (hasCode(fetched.error, 'ENTITY_NOT_FOUND')) {
    return (
      <Empty icon={SearchX} title="There is no such entity">
        {fetched.error.message} This page will show it as soon as it exists.
      </Empty>
    )
  }
  if (!entity) return <Known from={fetched} />
  // After a purge, the same URL may be another entity.
  return <Found key={entity.createdAt} {...props} entity={entity} />
}

const Found = memo(function Found({ entity, tab, query }: TabProps & { tab: Tab }) {
  // This keeps the observation open while the tabs change.
  useEntity(entity.url)
  const show = (name: Tab) => () => go(entityLink(entity.url, name))
  useShortcuts(Object.fromEntries(tabs.map((name, index) => [index + 1, show(name)])))

  const Content = contents[tab]
  return (
    <>
      <Header entity={entity} />
      <PauseNotice entity={entity} />
      <nav className="tabs" aria-label="Views of the entity">
        {tabs.map((name) => (
          <a key={name} href={entityLink(entity.url, name)} aria-current={name === tab && 'page'}>
            {name.replace(/^./, (first) => first.toUpperCase())}
          </a>
        ))}
      </nav>
      <Boundary key={tab}>
        <Content entity={entity} query={query} />
      </Boundary>
    </>
  )
})

/** The same object for as long as it is equal, so that a read that finds no change draws nothing. */
function useUnchanged(entity: EntityInfo | undefined): EntityInfo | null {
  const json = JSON.stringify(entity ?? null)
  return useMemo(() => JSON.parse(json) as EntityInfo | null, [json])
}
