/** The list of conversations, beside the one whose id is in the address. */
import { Menu, SquarePen } from 'lucide-react'
import { useEffect, useRef, useState, useSyncExternalStore } from 'react'
import { entity } from 'wakelog/client'
import { useChat, useEntities } from 'wakelog/react'
import { Conversation } from './conversation/conversation.js'
import { recall, remember } from './conversation/memory.js'
import { isRefused, SignIn, SignOut } from './session.js'

const TYPE = 'chat'

export function App() {
  const { entities, status, error } = useEntities({ type: TYPE })
  const id = useSyncExternalStore(onNavigation, () => location.hash.slice(1))
  const [isListOpen, setListOpen] = useState(false)
  const menu = useRef<HTMLButtonElement>(null)

  const url = urlOf(id)
  const isSignedOut = isRefused(error)
  useEffect(() => {
    if (!url && !isSignedOut) location.replace(`#${newId()}`)
  }, [url, isSignedOut])
  useEffect(() => {
    if (entities.some((each) => idOf(each.url) === recall('new'))) remember('new', undefined)
  }, [entities])
  if (isSignedOut) return <SignIn />

  function open(next: string): void {
    location.hash = next
    setListOpen(false)
    menu.current?.focus()
  }

  const recentFirst = entities.toSorted((a, b) => b.lastActiveAt.localeCompare(a.lastActiveAt))
  return (
    <div className="app" data-list={isListOpen}>
      <header>
        <button
          ref={menu}
          className="icon menu"
          aria-label="Conversations"
          aria-expanded={isListOpen}
          onClick={() => setListOpen(!isListOpen)}
        >
          <Menu />
        </button>
        {url && <Title key={url} url={url} />}
      </header>

      <nav aria-label="Conversations">
        <button onClick={() => open(newId())}>
          <SquarePen /> New chat
        </button>
        <ul>
          {recentFirst.map((each) => (
            <li key={each.url}>
              <a
                href={`#${idOf(each.url)}`}
                aria-current={each.url === url && 'page'}
                onClick={() => isListOpen && open(idOf(each.url))}
              >
                {each.tags.title ?? 'Untitled'}
              </a>
            </li>
          ))}
        </ul>
        {entities.length === 0 && status !== 'failed' && (
          <p>{status === 'live' ? 'No conversations yet.' : 'Waiting for the list…'}</p>
        )}
        {error && <p role="alert">{error.message}</p>}
        <SignOut />
      </nav>

      <main>
        {url && (
          <Conversation key={url} url={url}>
            <h2>What can I do for you?</h2>
            <p>Try “What is 6 times 7?” or “Email team@example.com that I am late”.</p>
          </Conversation>
        )}
      </main>
    </div>
  )
}

/** The title is renamed where it stands. */
function Title({ url }: { url: string }) {
  const { title, status, isMissing, setTitle } = useChat(url, { wait: true, hideInterrupted: true })
  const [typed, setTyped] = useState<string>()
  const [problem, setProblem] = useState('')
  const shown = title ?? (isMissing ? 'New chat' : 'Chat')

  function save(): void {
    if (typed === undefined) return
    setProblem('')
    setTitle(typed).then(
      () => setTyped((now) => (now === typed ? undefined : now)),
      (error: Error) => setProblem(`Not renamed. ${error.message}`),
    )
  }

  return (
    <>
      <h1 className="unseen">{shown}</h1>
      <input
        aria-label="Title"
        value={typed ?? shown}
        readOnly={status !== 'live'}
        onChange={(event) => setTyped(event.target.value)}
        onKeyDown={({ key }) =>
          key === 'Enter' ? save() : key === 'Escape' && setTyped(undefined)
        }
        onBlur={save}
      />
      <p role="alert" className="problem">
        {problem}
      </p>
    </>
  )
}

function urlOf(id: string): string | undefined {
  try {
    return entity(`/${TYPE}/${decodeURIComponent(id)}`).url
  } catch {
    // The address has no id, or one that no entity can have.
    return undefined
  }
}

const idOf = (url: string) => encodeURIComponent(url.slice(`/${TYPE}/`.length))

/** It stays the same until that conversation exists, so that what was typed there is found again. */
function newId(): string {
  const random = crypto.getRandomValues(new Uint32Array(3))
  const id = recall('new') ?? Array.from(random, (word) => word.toString(36)).join('')
  remember('new', id)
  return id
}

function onNavigation(listener: () => void): () => void {
  addEventListener('hashchange', listener)
  return () => removeEventListener('hashchange', listener)
}
