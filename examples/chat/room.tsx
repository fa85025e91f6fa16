import { db } from 'wakelog/client'
import { useChat, useCollection } from 'wakelog/react'
import { roleNames, roomState } from './shared.js'

export function Room({ url, me }: { url: string; me: string }) {
  const messages = useCollection(db(url, roomState), 'messages')
  const { sections, entities, send } = useChat(url)
  const onTheWay = sections
    .filter((section) => section.kind === 'user_message')
    .filter(({ status }) => status !== 'completed')

  function say(data: FormData): void {
    void send({ text: data.get('text') })
  }

  return (
    <main>
      <header>
        <h1>#{url.split('/')[2]}</h1>
        <p>Write to everybody, or name {roleNames.map((name) => `@${name}`).join(', ')}.</p>
      </header>

      <div className="scroll">
        <ol>
          {messages.map(({ key, author, text, isAgent }) => (
            <Line
              key={key}
              author={author}
              text={text}
              look={isAgent ? 'agent' : author === me ? 'mine' : ''}
            />
          ))}
          {onTheWay.map(({ key, from, text, error }) => (
            <Line
              key={key}
              author={error ?? from}
              text={text}
              look={from === me ? 'mine faint' : 'faint'}
            />
          ))}
          {entities.map((guest) => (
            <Typing key={guest.url} url={guest.url} />
          ))}
        </ol>
      </div>

      <form action={say}>
        <input name="text" aria-label="Message" autoComplete="off" required autoFocus />
        <button>Send</button>
      </form>
    </main>
  )
}

/** An agent's answer reaches the room when it is whole. Until then it is in the agent's own stream. */
function Typing({ url }: { url: string }) {
  const last = useChat(url, { recent: 1 }).sections.at(-1)
  if (last?.kind !== 'agent_response' || last.done || last.items.length === 0) return null

  const text = last.items.map((item) => (item.kind === 'text' ? item.text : '')).join('')
  return <Line author={url.split('-').at(-1) ?? url} text={text || '…'} look="agent faint" />
}

function Line({ author, text, look }: { author: string; text: string; look: string }) {
  return (
    <li className={look}>
      <b>{author}</b>
      <p>{text}</p>
    </li>
  )
}
