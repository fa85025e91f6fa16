import { MessagesSquare } from 'lucide-react'
import { useRef } from 'react'
import { useChat, useEntityTypes, useRequests } from 'wakelog/react'
import { Button } from '../parts/button.js'
import { Empty, Known } from '../parts/empty.js'
import { RequestList } from '../requests/request-list.js'
import type { TabProps } from '../route.js'
import { useActions } from './actions.js'
import { Composer } from './composer.js'
import { useContent } from './content.js'
import { SectionRow } from './sections.js'

export function ChatTab({ entity }: TabProps) {
  const { url, status } = entity
  const chat = useChat(url, { hideInterrupted: true })
  const { sections } = chat
  const requests = useRequests({ entity: url })
  const { types, status: typesStatus } = useEntityTypes()
  const type = types.find(({ name }) => name === entity.type)
  const scroller = useRef<HTMLDivElement>(null)
  const actions = useActions(url, chat)

  const messages = sections.filter((section) => section.kind === 'user_message')
  const responses = sections.filter((section) => section.kind === 'agent_response')
  const queued = messages.filter((message) => message.status === 'queued')
  const wakeId = responses.findLast(({ done }) => !done)?.wakeId
  const steers = queued.filter(({ mode }) => mode === 'steer')
  const last = sections.at(-1)
  const lastId = last?.kind === 'agent_response' ? last.wakeId : undefined

  return (
    <>
      {/* It scrolls from the bottom, so it follows a growing answer with no script. */}
      <div
        ref={scroller}
        className="scroll from-bottom"
        role="region"
        aria-label="Conversation"
        tabIndex={0}
      >
        <div className="conversation" role="log" aria-busy={chat.state === 'working'}>
          {chat.hasOlder && (
            <div className="more">
              <Button onClick={chat.loadOlder}>Show earlier messages</Button>
            </div>
          )}
          {sections.map((section) => (
            <SectionRow
              key={section.key}
              section={section}
              status={status === 'paused' || status === 'stopped' ? status : undefined}
              isLast={section === last}
              asked={section === last ? messages.find(({ key }) => key === lastId) : undefined}
              actions={actions}
            />
          ))}
          <RequestList name={url} list={requests} />

          {(sections.length === 0 || chat.error) && (
            <Known from={chat}>
              {status !== 'stopped' && (
                <Empty icon={MessagesSquare} title="No messages yet">
                  {type?.description} Write to it below, or run <code>agents chat</code> in a
                  terminal.
                </Empty>
              )}
            </Known>
          )}
        </div>
      </div>

      {status === 'stopped' && <Stopped url={url} />}
      {/* The kind of form depends on the type. */}
      {status !== 'stopped' && typesStatus !== 'loading' && (
        <Composer
          entity={entity}
          schemas={type?.inboxSchemas ?? {}}
          chat={chat}
          wakeId={wakeId}
          onSend={() => scroller.current?.scrollTo({ top: 0 })}
          onStop={() => actions.stop(steers)}
        />
      )}
    </>
  )
}

function Stopped({ url }: { url: string }) {
  const [{ text = '' } = {}] = useContent(url)
  return (
    <div className="composer closed">
      <p>This entity has stopped. Fork it to go on from its timeline.</p>
      {text && <textarea aria-label="Your unsent message" value={text} readOnly />}
    </div>
  )
}
