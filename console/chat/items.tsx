import { Brain, ChevronRight, Wrench } from 'lucide-react'
import { memo } from 'react'
import type { ResponseItem, ToolCallItem } from 'wakelog/client'
import { brief, duration } from '../format.js'
import { Caller } from '../parts/caller.js'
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
      {item.isStopped && <span className="tag">stopped</span>}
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

function stageOf({ status, isDenied, isStopped }: ToolCallItem): string {
  if (isDenied) return 'denied'
  if (isStopped) return 'stopped'
  return status === 'args_complete' ? 'next' : status
}

function ToolCall({ call }: { call: ToolCallItem }) {
  const { toolName, args, status, result, details, progress, durationMs, approvedBy } = call
  const values = isObject(args) ? Object.values(args) : [args]
  const stage = stageOf(call)
  const note = status === 'completed' ? duration(durationMs ?? 0) : stage
  const summary = (
    <>
      <Wrench />
      <code>{toolName}</code>
      <span className="clip quiet">
        {brief(progress ?? values.map((value) => brief(value)).join(', '))}
      </span>
      <span className="meta">
        {approvedBy !== undefined && <Caller role="approved by" name={approvedBy} />}
        {note} <StatusDot status={stage} />
      </span>
      <ChevronRight className="chevron" />
    </>
  )

  const parts = {
    Progress: progress,
    [stage === 'failed' ? 'Error' : 'Result']: result,
    Details: details,
  }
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
