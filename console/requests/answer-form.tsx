import type { Answer, JsonObject } from 'wakelog/client'
import { useDraft } from '../forms/drafts.js'
import { Field } from '../forms/field.js'
import { textIn } from '../forms/fields.js'
import { Form } from '../forms/form.js'
import { parseJson } from '../forms/values.js'
import { Button } from '../parts/button.js'
import { isObject } from '../parts/json.js'

export type Mode = 'edit' | 'deny' | 'result'

const forms: Record<Mode, { label: string; action: string }> = {
  edit: { label: 'Arguments', action: 'Approve with these arguments' },
  deny: { label: 'Reason, which the agent is told (optional)', action: 'Deny' },
  result: { label: 'Answer, as text or JSON', action: 'Send the answer' },
}

export function AnswerForm(props: {
  id: string
  mode: Mode
  args: unknown
  /** Missing once the request has closed. */
  answer?: (answer: Answer) => Promise<unknown>
  onBack: () => void
}) {
  const { id, mode, answer } = props
  const { label, action } = forms[mode]
  const field = { name: 'text', label }
  const [choice, choose] = useDraft<boolean>(`${id} as JSON`)
  const [isObjectText = false, setObjectText] = useDraft<boolean>(`${id} is an object`)
  const isJson = choice ?? isObjectText

  function read(text: string): Answer {
    if (mode === 'deny') return { approved: false, reason: text.trim() || undefined }
    if (mode === 'edit') return { approved: true, args: parseJson(field, text) as JsonObject }
    return { result: isJson ? parseJson(field, text) : text }
  }

  const submit = async (data: FormData) => answer?.(read(textIn(data, field.name)))

  const actions = (
    <>
      {answer && (
        <Button type="submit" look={mode === 'deny' ? 'danger' : 'primary'}>
          {action}
        </Button>
      )}
      <Button look="plain" onClick={props.onBack}>
        {answer ? 'Back' : 'Dismiss'}
      </Button>
    </>
  )

  return (
    <Form draft={`${id} ${mode}`} onSubmit={submit} actions={actions}>
      <Field {...field}>
        {(control) =>
          mode === 'deny' ? (
            <input {...control} autoComplete="off" autoFocus />
          ) : (
            <textarea
              {...control}
              className={mode === 'edit' || isJson ? 'code' : undefined}
              defaultValue={mode === 'edit' ? JSON.stringify(props.args, undefined, 2) : ''}
              spellCheck={mode !== 'edit' && !isJson}
              onChange={({ target }) => setObjectText(isJsonObject(target.value))}
              required
              autoFocus
            />
          )
        }
      </Field>
      {mode === 'result' && (
        <label className="check">
          <input type="checkbox" checked={isJson} onChange={() => choose(!isJson)} /> Send it as
          JSON
        </label>
      )}
    </Form>
  )
}

/** Nobody writes a whole JSON object and means text. All else is text unless the box says otherwise. */
function isJsonObject(text: string): boolean {
  try {
    return isObject(JSON.parse(text))
  } catch {
    return false
  }
}
