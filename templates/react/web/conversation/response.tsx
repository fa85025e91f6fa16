import { RotateCcw, Wrench } from 'lucide-react'
import { memo, type ReactNode } from 'react'
import ReactMarkdown, { type Components } from 'react-markdown'
import remarkGfm from 'remark-gfm'
import type { PendingRetry, ResponseSection, ToolCallItem } from 'wakelog/client'
import type { Chat } from 'wakelog/react'
import { Fields } from './approval.js'

export type DescribeTool = (call: ToolCallItem) => ReactNode

interface Props {
  response: ResponseSection
  regenerate: false | Chat['regenerate']
  describeTool?: DescribeTool
}

export const Response = memo(function Response({ response, regenerate, describeTool }: Props) {
  const { items, status, error, retry } = response
  return (
    <div className="agent_response">
      {items.map((item) => {
        if (item.kind === 'text') return <Markdown key={item.key} text={item.text} />
        if (item.kind === 'tool_call')
          return <ToolCall key={item.key} call={item} label={describeTool?.(item)} />
        return (
          <details key={item.key} className="step">
            <summary>Thinking</summary>
            <Markdown text={item.text} />
          </details>
        )
      })}
      {retry && <p className="note">{describeRetry(retry)}</p>}
      {!retry && status === 'running' && items.at(-1)?.status !== 'streaming' && (
        <p className="note working">Working…</p>
      )}
      {status === 'cancelled' && <p className="note">Stopped.</p>}
      <p role="alert" className="problem">
        {error}
      </p>
      {regenerate && (
        <div className="actions">
          <button onClick={() => void regenerate()}>
            <RotateCcw /> {error ? 'Try again' : 'Regenerate'}
          </button>
        </div>
      )}
    </div>
  )
})

function ToolCall({ call, label }: { call: ToolCallItem; label: ReactNode }) {
  const { toolName, args, result } = call
  return (
    <details className="step">
      <summary>
        <Wrench /> {label ?? <code>{toolName}</code>} <span className="note">{stateOf(call)}</span>
      </summary>
      <Fields value={args} />
      {result !== undefined && <Fields value={{ result }} />}
    </details>
  )
}

function stateOf({ status, isDenied, isStopped }: ToolCallItem): string {
  if (status === 'failed') return isDenied ? 'Denied' : isStopped ? 'Stopped' : 'Failed'
  return status === 'completed' ? 'Done' : status === 'waiting' ? 'Awaits approval' : 'Running…'
}

function describeRetry({ reason, at }: PendingRetry): string {
  const why = {
    rate_limited: 'The model’s rate limit is reached.',
    overloaded: 'The model is overloaded.',
    failed: 'The model did not answer.',
  }[reason]
  return `${why} Trying again at ${new Date(at).toLocaleTimeString()}.`
}

const link = (href: string | undefined, label: ReactNode) => (
  <a href={href} target="_blank" rel="noreferrer">
    {label}
  </a>
)

const components: Components = {
  a: ({ href, children }) => link(href, children),
  // To load an image would tell its host whatever the model has put in the address.
  img: ({ src, alt }) => link(src, alt || 'Image'),
  // What scrolls sideways must be within reach of the keyboard.
  pre: ({ children }) => <pre tabIndex={0}>{children}</pre>,
  table: ({ children }) => <table tabIndex={0}>{children}</table>,
}

/** HTML in the text stays text. */
const Markdown = memo(function Markdown({ text }: { text: string }) {
  return (
    <div className="markdown">
      <ReactMarkdown remarkPlugins={[remarkGfm]} components={components}>
        {text}
      </ReactMarkdown>
    </div>
  )
})
