/** Where a message is written: as text, in a form made from its schema, or as JSON. */
import { ArrowUp, Braces, Square } from 'lucide-react'
import { useRef } from 'react'
import type { EntityInfo, JsonObject } from 'wakelog/client'
import { useAgentsClient, type Chat } from 'wakelog/react'
import { useDraft } from '../forms/drafts.js'
import { fieldError } from '../forms/field.js'
import { fieldsOf, takesText } from '../forms/fields.js'
import { Form } from '../forms/form.js'
import { SchemaFields } from '../forms/schema-fields.js'
import { blame, readFields } from '../forms/values.js'
import { Button, IconButton } from '../parts/button.js'
import { focusHome } from '../parts/focus.js'
import { useShortcuts } from '../shell/shortcuts.js'
import { TextForm } from './text-form.js'

export function Composer(props: {
  entity: EntityInfo
  /** By message type. */
  schemas: Record<string, JsonObject>
  chat: Chat
  /** The wake that Stop is for. */
  wakeId?: string
  onSend: () => void
  onStop: () => Promise<unknown>
}) {
  const { entity, schemas, chat, onSend } = props
  const { url, status } = entity
  const client = useAgentsClient()
  const [chosen, choose] = useDraft<string>(`${url} type`)
  const [isJson = false, setJson] = useDraft<boolean>(`${url} as JSON`)
  const box = useRef<HTMLDivElement>(null)
  useShortcuts({ m: () => box.current?.querySelector<HTMLElement>('textarea, input')?.focus() })

  const types = Object.keys(schemas)
  const type = types.find((name) => name === chosen) ?? types[0]
  const schema = type === undefined ? undefined : schemas[type]
  const isWorking = chat.state === 'working' || chat.state === 'waiting'

  const tools = (
    <>
      <IconButton
        icon={Braces}
        label="Write JSON"
        aria-pressed={isJson}
        onClick={() => setJson(!isJson)}
      />
      {types.length > 1 && (
        <select
          aria-label="Message type"
          value={type}
          onChange={(event) => choose(event.target.value)}
        >
          {types.map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
      )}
      <span className="meta">{status === 'paused' && 'Paused: messages will queue.'}</span>
      {(isWorking || status === 'running') && (
        <Button key={props.wakeId} icon={Square} onClick={() => (focusHome(), props.onStop())}>
          Stop
        </Button>
      )}
    </>
  )

  const fields = fieldsOf(isJson ? undefined : schema, 'Payload', isJson ? 'JSON' : type)
  /** It waits for the server, and not in the outbox, so that a refusal finds the fields still filled. */
  async function submit(data: FormData): Promise<void> {
    focusHome()
    const payload = readFields(fields, data)
    if (payload === undefined)
      throw fieldError(fields[0]?.name ?? '', 'Payload', 'It is empty. For none, write null.')
    onSend()
    await client.send(url, payload, { type }).catch((error: unknown) => {
      throw blame(fields, error)
    })
  }

  return (
    <div ref={box} className="composer" data-home>
      {isJson || !takesText(schema) ? (
        <Form
          draft={`${url} ${isJson ? 'JSON' : `form ${type}`}`}
          onSubmit={submit}
          actions={
            <>
              {tools}
              <Button type="submit" look="primary" icon={ArrowUp}>
                Send
              </Button>
            </>
          }
        >
          <div className="message-fields">
            <SchemaFields fields={fields} />
          </div>
        </Form>
      ) : (
        <TextForm
          url={url}
          isWorking={isWorking}
          attach={chat.attach}
          onSend={(payload, mode) => {
            onSend()
            // A failure shows on the message itself.
            void chat.send(payload, { type, mode })
          }}
        >
          {tools}
        </TextForm>
      )}
    </div>
  )
}
