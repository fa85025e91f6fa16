/** A message, and the ways to change it or take it back. */
import { History, Paperclip, Pencil, Undo2 } from 'lucide-react'
import { useState } from 'react'
import type { MessageAttachment, MessageSection } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { useDraft } from '../forms/drafts.js'
import { Field } from '../forms/field.js'
import { textIn } from '../forms/fields.js'
import { Form, FormDialog } from '../forms/form.js'
import { parseJson } from '../forms/values.js'
import { Button, IconButton } from '../parts/button.js'
import { Caller } from '../parts/caller.js'
import { EntityLink } from '../parts/entity-name.js'
import { Fields, isObject } from '../parts/json.js'
import { Time } from '../parts/time.js'
import type { Actions } from './actions.js'
import { isWritten } from './content.js'

const NOT_UNDONE = 'State and outside effects, such as what tools have done, are not undone.'

export function Message(props: { message: MessageSection; isOpen: boolean; actions: Actions }) {
  const { message, isOpen, actions } = props
  const { key, from, sentBy, text, attachments, payload, type, mode, status, timestamp, error } =
    message
  const [isEditing, setEditing] = useDraft<boolean>(`${actions.url} editing ${key}`)
  const [isRewinding, setRewinding] = useState(false)
  const note = noteOn(message)

  if (isEditing) return <Editor {...props} onClose={() => setEditing(undefined)} />
  return (
    <article className="message" data-status={status}>
      {(text !== '' || !attachments) && (
        <div className="bubble">{isWritten(message) ? text : <Fields value={payload} />}</div>
      )}
      <div className="attachments">
        {attachments?.map((each, index) => (
          <Download key={index} attachment={each} />
        ))}
      </div>
      <footer className="meta">
        {isOpen && note && (
          <IconButton icon={Undo2} label="Withdraw" onClick={() => actions.withdraw(message)} />
        )}
        {isOpen && !note && status !== 'unsent' && (
          <span className="on-hover">
            <IconButton icon={Pencil} label="Edit the message" onClick={() => setEditing(true)} />
            <IconButton
              icon={History}
              label="Go back to before this"
              onClick={() => setRewinding(true)}
            />
          </span>
        )}
        {type !== 'message' && <span className="tag">{type}</span>}
        {mode === 'steer' && <span className="tag">steer</span>}
        <Sender from={from} sentBy={sentBy} />
        {note ? <span>{note}</span> : <Time at={timestamp} />}
      </footer>
      {status === 'unsent' && (
        <div className="problem" role="alert">
          <span>Not sent. {error}</span>
          <Button onClick={() => actions.resend(key)}>Send again</Button>
          <Button onClick={() => setEditing(true)}>Edit</Button>
          <Button look="plain" onClick={() => actions.discard(key)}>
            Discard
          </Button>
        </div>
      )}
      {isRewinding && (
        <FormDialog
          title="Go back to before this message"
          action="Go back"
          look="danger"
          onSubmit={() => actions.rewind(message)}
          onClose={() => setRewinding(false)}
        >
          <p className="quiet">
            It and all after it leave the conversation, and stay in the events. {NOT_UNDONE}
          </p>
        </FormDialog>
      )}
    </article>
  )
}

function noteOn({ status, mode, isVolatile }: MessageSection): string | undefined {
  if (status === 'pending') return isVolatile ? 'Sending… Keep this tab open.' : 'Sending…'
  if (status === 'queued') return mode === 'steer' ? 'Joins the run at its next turn' : 'Queued'
  return undefined
}

function Editor(props: { message: MessageSection; actions: Actions; onClose: () => void }) {
  const { message, actions, onClose } = props
  const { key, payload, status } = message
  // Only a text that is a field of its own can be put back where it came from.
  const text = isObject(payload) ? payload.text : payload
  const isText = typeof text === 'string'
  const field = { name: 'edited', label: isText ? 'New text' : 'New payload' }

  async function submit(data: FormData): Promise<void> {
    const typed = textIn(data, field.name)
    const asText = isObject(payload) ? { ...payload, text: typed } : typed
    actions.edit(key, isText ? asText : parseJson(field, typed))
    onClose()
  }

  const buttons = (
    <>
      <Button type="submit" look="primary">
        Replace and send
      </Button>
      <Button look="plain" onClick={onClose}>
        Cancel
      </Button>
    </>
  )
  const hint = `All after this message leaves the conversation. ${NOT_UNDONE}`
  return (
    <article className="card editor">
      <Form draft={`${actions.url} edit ${key}`} onSubmit={submit} actions={buttons}>
        <Field {...field} hint={status === 'unsent' ? undefined : hint}>
          {(control) => (
            <textarea
              {...control}
              className={isText ? undefined : 'code'}
              defaultValue={isText ? text : JSON.stringify(payload, undefined, 2)}
              required={!message.attachments}
              autoFocus
              onFocus={({ target }) => (target.selectionStart = target.value.length)}
            />
          )}
        </Field>
      </Form>
    </article>
  )
}

/** A file is saved and never opened, since a page among them would run with the console's token. */
function Download({ attachment }: { attachment: MessageAttachment }) {
  const { file, data = '', name, mimeType } = attachment
  const client = useAgentsClient()

  async function save(): Promise<void> {
    const bytes = file
      ? await client.download(file)
      : Uint8Array.from(atob(data), (each) => each.charCodeAt(0))
    const blob = new Blob([bytes], { type: 'application/octet-stream' })
    const href = URL.createObjectURL(blob)
    Object.assign(document.createElement('a'), { href, download: name ?? 'file' }).click()
    URL.revokeObjectURL(href)
  }
  return (
    <Button icon={Paperclip} title="Save the file" onClick={save}>
      {name ?? mimeType}
    </Button>
  )
}

/** A caller may claim any `from`, even an entity's. The default, `user`, says nothing. */
function Sender({ from, sentBy }: Pick<MessageSection, 'from' | 'sentBy'>) {
  if (sentBy === undefined) return from !== 'user' && <EntityLink url={from} />
  return (
    <>
      <Caller role="sent by" name={sentBy} />
      {from !== 'user' && from !== sentBy && (
        <span className="claimed" title="What the caller claims. It is not verified.">
          as <EntityLink url={from} />
        </span>
      )}
    </>
  )
}
