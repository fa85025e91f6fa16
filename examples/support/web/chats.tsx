/** The customer's page. The server lists only their own conversations. */
import { useEffect, useState } from 'react'
import type { ToolCallItem } from 'wakelog/client'
import { useEntities } from 'wakelog/react'
import { Conversation } from '../../../templates/react/web/conversation/conversation.js'
import type { RefundArgs } from '../tools.js'

const newChat = () => `/support/${crypto.randomUUID()}`

export function Chats() {
  const { entities } = useEntities()
  // It is kept in the address, for a reload.
  const [url, setUrl] = useState(() => /\/support\/[\w-]+/.exec(location.hash)?.[0] ?? newChat())
  useEffect(() => history.replaceState(null, '', `#${url}`), [url])

  return (
    <main className="chats">
      <nav>
        <select aria-label="Chat" value={url} onChange={({ target }) => setUrl(target.value)}>
          {entities.map((each) => (
            <option key={each.url} value={each.url}>
              {each.tags.title ?? 'Untitled'}
            </option>
          ))}
          {!entities.some((each) => each.url === url) && <option value={url}>This chat</option>}
        </select>
        <button onClick={() => setUrl(newChat())}>New chat</button>
      </nav>
      <Conversation key={url} url={url} describeTool={describeTool}>
        <h2>How can we help?</h2>
        <p>Try “Show my orders”, and then ask for a refund.</p>
      </Conversation>
    </main>
  )
}

function describeTool({ toolName, args }: ToolCallItem): string {
  if (toolName !== 'refund') return 'Look up orders'
  // These are as the model wrote them, so any may be missing.
  const { dollars, order } = (args ?? {}) as Partial<RefundArgs>
  return dollars && order ? `Refund $${dollars} of order ${order}` : 'Refund'
}
