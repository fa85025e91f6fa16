/** Where a message is written: as text, in a form made from its schema, or as JSON. */
import { ArrowUp, Braces, Navigation, Square } from 'lucide-react'
import { useRef, useState, type KeyboardEvent, type ReactNode } from 'react'
import type { EntityInfo, JsonObject } from 'wakelog/client'
import type { Chat } from 'wakelog/react'
import { fieldsOf, readFields, takesText } from '../forms/fields.js'
import { Form } from '../forms/form.js'
import { SchemaFields } from '../forms/schema-fields.js'
import { Button, IconButton } from '../parts/button.js'
import { useShortcuts } from '../shell/shortcuts.js'

interface Props extends Pick<Chat, 'state' | 'send' | 'cancel'> {
  entity: EntityInfo
  /** The wake that Stop is for. */
  wakeId?: string
  /** By message type. */
  schemas: Record<string, JsonObject>
}

export function Composer({ entity, wakeId, schemas, state, send, cancel }: Props) {
  const [chosen, choose] = useState<string>()
  const [isJson, setJson] = useState(false)
  const box = useRef<HTMLDivElement>(null)
  useShortcuts({ m: () => box.current?.querySelector<HTMLElement>('textarea, input')?.focus() })

  const types = Object.keys(schemas)
  const type = chosen ?? types[0]
  const schema = type === undefined ? undefined : schemas[type]
  const isWorking = state === 'working' || state === 'waiting'
  const isBusy = isWorking || entity.status === 'running'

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
      <span className="meta">{entity.status === 'paused' && 'Paused: messages will queue.'}</span>
      {isBusy && (
        <Button key={wakeId} icon={Square} onClick={cancel}>
          Stop
        </Button>
      )}
    </>
  )

  const fields = fieldsOf(isJson ? undefined : schema, 'Payload')
  async function submit(data: FormData, form: HTMLFormElement): Promise<void> {
    const payload = readFields(fields, data)
    if (payload === undefined) throw new Error('Write a payload. For none, write null.')
    // A failure shows on the message itself.
    void send(payload, { type, json: true })
    form.reset()
  }

  return (
    <div ref={box} className="composer">
      {isJson || !takesText(schema) ? (
        <Form
          key={type}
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
          url={entity.url}
          isWorking={isWorking}
          onSend={(text, mode) => void send({ text }, { type, mode })}
        >
          {tools}
        </TextForm>
      )}
    </div>
  )
}

function TextForm(props: {
  url: string
  isWorking: boolean
  onSend: (text: string, mode?: 'steer') => void
  children: ReactNode
}) {
  const [text, setText] = useDraft(props.url)
  const isEmpty = text.trim() === ''

  function send(mode?: 'steer'): void {
    if (isEmpty) return
    props.onSend(text.trim(), mode)
    setText('')
  }

  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return
    event.preventDefault()
    send(props.isWorking && (event.ctrlKey || event.metaKey) ? 'steer' : undefined)
  }

  return (
    <div className="form">
      <textarea
        className="bare"
        aria-label="Message"
        placeholder={props.isWorking ? 'Queue a message, or steer the run' : `Message ${props.url}`}
        rows={1}
        value={text}
        onChange={(event) => setText(event.target.value)}
        onKeyDown={onKeyDown}
      />
      <footer>
        {props.children}
        {props.isWorking && (
          <Button
            icon={Navigation}
            title="Join the run in progress (Ctrl-Enter)"
            disabled={isEmpty}
            onClick={() => send('steer')}
          >
            Steer
          </Button>
        )}
        <Button look="primary" icon={ArrowUp} disabled={isEmpty} onClick={() => send()}>
          {props.isWorking ? 'Queue' : 'Send'}
        </Button>
      </footer>
    </div>
  )
}

/** What has been typed outlasts a change of tab, and a reload. */
function useDraft(url: string): [string, (text: string) => void] {
  const key = `wakelog.draft.${url}`
  const [text, setText] = useState(() => sessionStorage.getItem(key) ?? '')
  function save(next: string): void {
    setText(next)
    if (next) sessionStorage.setItem(key, next)
    else sessionStorage.removeItem(key)
  }
  return [text, save]
}
