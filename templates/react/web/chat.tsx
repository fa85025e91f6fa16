import { memo, useState } from 'react'
import type { Section } from 'wakelog/client'
import { useChat } from 'wakelog/react'

export function Chat({ url }: { url: string }) {
  const { sections, state, error, send, cancel } = useChat(url)
  const [draft, setDraft] = useState('')

  function submit(): void {
    // A message that could not be sent stays among the sections, with its error.
    if (draft.trim()) send(draft).catch(() => {})
    setDraft('')
  }

  return (
    <>
      <div role="log">
        {sections.map((section) => (
          <Message key={section.key} section={section} />
        ))}
      </div>
      {error && <p role="alert">{error.message}</p>}
      <form action={submit}>
        <input
          aria-label="Message"
          placeholder="What is 6 times 7?"
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
          autoFocus
        />
        <button>Send</button>
        {state === 'working' && (
          <button type="button" onClick={() => void cancel()}>
            Stop
          </button>
        )}
      </form>
    </>
  )
}

// A section keeps its identity until it changes, so a new word draws only its own message.
const Message = memo(function Message({ section }: { section: Section }) {
  if (section.kind === 'wake') return null
  return (
    <div className={section.kind}>
      {section.kind === 'user_message'
        ? section.text
        : section.items.map((item, index) =>
            item.kind === 'tool_call' ? (
              <code key={index}>
                {item.toolName} {JSON.stringify(item.args)}
              </code>
            ) : (
              item.kind === 'text' && <div key={index}>{item.text}</div>
            ),
          )}
      {section.error && <p role="alert">{section.error}</p>}
    </div>
  )
})
