import { MessagesSquare } from 'lucide-react'
import { useMemo, useRef } from 'react'
import type { RequestInfo } from 'wakelog/client'
import { useChat, useEntities, useEntityTypes, useRequests, type Chat } from 'wakelog/react'
import { RequestCard } from '../forms/request-card.js'
import { Button } from '../parts/button.js'
import { Empty, Loading, Problem } from '../parts/empty.js'
import type { TabProps } from '../route.js'
import { Composer } from './composer.js'
import { SectionRow } from './sections.js'

export function ChatTab({ entity }: TabProps) {
  const { url, status } = entity
  const chat = useChat(url)
  const requests = useRequestsBelow(url)
  const type = useEntityTypes().types.find(({ name }) => name === entity.type)
  const current = chat.sections
    .filter((each) => each.kind === 'agent_response')
    .find(({ done }) => !done)
  const scroller = useRef<HTMLDivElement>(null)

  const send: Chat['send'] = (payload, options) => {
    scroller.current?.scrollTo({ top: 0 })
    return chat.send(payload, options)
  }

  return (
    <>
      {/* It scrolls from the bottom, so it follows a growing answer with no script. */}
      <div ref={scroller} className="scroll from-bottom">
        <div className="conversation" role="log" aria-busy={chat.state === 'working'}>
          {chat.hasOlder && (
            <div className="more">
              <Button onClick={chat.loadOlder}>Show earlier messages</Button>
            </div>
          )}
          {chat.sections.map((section) => (
            <SectionRow
              key={section.key}
              url={url}
              section={section}
              isPaused={status === 'paused'}
              send={chat.send}
              discard={chat.discard}
            />
          ))}
          {requests.map((request) => (
            <RequestCard key={request.id} request={request} />
          ))}

          {chat.error && <Problem>{chat.error.message}</Problem>}
          {chat.status === 'loading' && <Loading />}
          {chat.status === 'live' && chat.sections.length === 0 && status !== 'stopped' && (
            <Empty icon={MessagesSquare} title="No messages yet">
              {type?.description} Write to it below, or run <code>agents chat</code> in a terminal.
            </Empty>
          )}
        </div>
      </div>

      {status === 'stopped' ? (
        <p className="composer closed">
          This entity has stopped. Fork it to go on from its timeline.
        </p>
      ) : (
        <Composer
          entity={entity}
          wakeId={current?.wakeId}
          schemas={type?.inboxSchemas ?? {}}
          state={chat.state}
          send={send}
          cancel={chat.cancel}
        />
      )}
    </>
  )
}

/** The open requests of an entity and its descendants, from lists that are observed anyway. */
function useRequestsBelow(root: string): RequestInfo[] {
  const { requests } = useRequests()
  const { entities } = useEntities()
  return useMemo(() => {
    if (requests.length === 0) return []
    const parents = new Map(entities.map(({ url, parent }) => [url, parent]))
    const isBelow = (url?: string | null): boolean =>
      url === root || (!!url && isBelow(parents.get(url)))
    return requests.filter(({ entityUrl }) => isBelow(entityUrl))
  }, [root, requests, entities])
}
