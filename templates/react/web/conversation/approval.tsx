import { ShieldQuestion } from 'lucide-react'
import type { Json } from 'wakelog/client'

/** A question that waits for a yes or a no. Most are tool calls. */
export function Approval(props: { payload: Json; answer: (approved: boolean) => void }) {
  const { payload, answer } = props
  const { toolName, args = payload } = fieldsOf(payload)
  const question = typeof toolName === 'string' ? `Allow ${toolName}?` : 'Allow this?'
  return (
    <div className="approval" role="group" aria-label={question}>
      <strong role="status">
        <ShieldQuestion /> {question}
      </strong>
      <Fields value={args} />
      <div className="choices">
        <button className="careful" onClick={() => answer(false)}>
          Deny
        </button>
        <button className="careful primary" onClick={() => answer(true)}>
          Approve
        </button>
      </div>
    </div>
  )
}

export function Fields({ value }: { value: Json }) {
  const fields = Object.entries(fieldsOf(value))
  if (fields.length === 0) return null
  return (
    <dl className="fields">
      {fields.map(([name, each]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{typeof each === 'string' ? each : JSON.stringify(each)}</dd>
        </div>
      ))}
    </dl>
  )
}

function fieldsOf(value: Json): Record<string, Json | undefined> {
  if (value === null) return {}
  return typeof value === 'object' && !Array.isArray(value) ? value : { value }
}
