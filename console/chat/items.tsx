import { Brain, ChevronRight, Wrench } from 'lucide-react'
import { memo } from 'react'
import type { ResponseItem, ToolCallItem } from 'wakelog/client'
import { brief, duration } from '../format.js'
import { Disclosure } from '../parts/disclosure.js'
import { Fields, isObject, Value } from '../parts/json.js'
import { Markdown } from '../parts/markdown.js'
import { StatusDot } from '../parts/status.js'

export const Item = memo(function Item({ item, isLast }: { item: ResponseItem; isLast: boolean }) {
  if (item.kind === 'tool_call') return <ToolCall call={item} />
  if (item.kind === 'reasoning')
    return <Reasoning text={item.text} isThinking={isLast && item.status === 'streaming'} />
  return (
    <div className="text" data-status={item.status}>
      <Markdown text={item.text} />
      {item.status === 'interrupted' && <span className="tag">interrupted</span>}
    </div>
  )
})

function Reasoning({ text, isThinking }: { text: string; isThinking: boolean }) {
  const lines = text.trim().split('\n')
  const summary = (
    <>
      <Brain />
      <strong>{isThinking ? 'Thinking' : 'Thought'}</strong>
      <span className="clip">{brief(lines.at(isThinking ? -1 : 0))}</span>
      <ChevronRight className="chevron" />
    </>
  )
  return (
    <Disclosure className="reasoning" summary={summary}>
      <Markdown text={text} />
    </Disclosure>
  )
}

function ToolCall({ call }: { call: ToolCallItem }) {
  const { toolName, args, status, result, isError, details, progress, durationMs } = call
  const values = isObject(args) ? Object.values(args) : [args]
  const stage = status === 'args_complete' ? 'next' : status
  const note = status === 'completed' ? duration(durationMs ?? 0) : stage
  const summary = (
    <>
      <Wrench />
      <code>{toolName}</code>
      <span className="clip quiet">
        {brief(progress ?? values.map((value) => brief(value)).join(', '))}
      </span>
      <span className="meta">
        {note} <StatusDot status={status} />
      </span>
      <ChevronRight className="chevron" />
    </>
  )

  const parts = { Progress: progress, [isError ? 'Error' : 'Result']: result, Details: details }
  return (
    <Disclosure className="card tool-call" summary={summary}>
      <h2>Arguments</h2>
      <Fields value={args} />
      {Object.entries(parts).map(
        ([title, value]) =>
          value !== undefined && (
            <section key={title}>
              <h2>{title}</h2>
              <Value value={value} />
            </section>
          ),
      )}
    </Disclosure>
  )
}
