import { SearchX } from 'lucide-react'
import { useAgentsClient, useEntities, useEntity } from 'wakelog/react'
import { ChatTab } from '../chat/chat-tab.js'
import { Boundary } from '../parts/boundary.js'
import { Empty, Loading } from '../parts/empty.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink, go, tabs, type Tab, type TabProps } from '../route.js'
import { useShortcuts } from '../shell/shortcuts.js'
import { TraceTab } from '../trace/trace-tab.js'
import { DetailsTab } from './details-tab.js'
import { EventsTab } from './events-tab.js'
import { Header } from './header.js'
import { PauseNotice } from './pause-notice.js'
import { StateTab } from './state-tab.js'

const contents = {
  chat: ChatTab,
  trace: TraceTab,
  state: StateTab,
  events: EventsTab,
  details: DetailsTab,
}

export function EntityPage(props: { url: string; tab: Tab; query: URLSearchParams }) {
  const entity = useEntities().entities.find(({ url }) => url === props.url)
  if (!entity) return <Missing url={props.url} />
  // After a purge, the same URL may be another entity.
  return <Found key={entity.createdAt} {...props} entity={entity} />
}

function Found({ entity, tab, query }: TabProps & { tab: Tab }) {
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
}

/** An entity that has just been spawned may not be in the list yet, so the server is asked. */
function Missing({ url }: { url: string }) {
  const client = useAgentsClient()
  const { error } = useFetched(() => client.get(url), {})
  if (!error) return <Loading />
  return (
    <Empty icon={SearchX} title="There is no such entity">
      {error.message} This page will show it as soon as it exists.
    </Empty>
  )
}
