import { Clock, FileText, Pencil } from 'lucide-react'
import { memo, useState } from 'react'
import type { MessageAttachment, MessageSection } from 'wakelog/client'
import { useAgentsClient, type Chat } from 'wakelog/react'
import { isSendKey } from './composer.js'
import { recall, remember, useRemembered } from './memory.js'

type Props = { message: MessageSection } & Pick<Chat, 'edit' | 'resend' | 'withdraw'>

// A section keeps its identity until it changes, so with memo a new word draws only its own row.
export const Message = memo(function Message({ message, edit, resend, withdraw }: Props) {
  const { key, text, status, error, isVolatile, attachments = [] } = message
  const draftKey = `edit:${key}`
  const draft = useRemembered(draftKey)
  const [problem, setProblem] = useState('')
  const client = useAgentsClient()
  const report = (action: Promise<unknown>) =>
    void action.catch((failure: Error) => setProblem(failure.message))

  function save(): void {
    const edited = recall(draftKey)?.trim()
    if (edited === undefined || (!edited && attachments.length === 0)) return
    void edit(key, edited)
    remember(draftKey, undefined)
  }

  async function download({ file, data, name = 'file' }: MessageAttachment): Promise<void> {
    const blob = file ? await client.download(file) : undefined
    const href = blob ? URL.createObjectURL(blob) : `data:application/octet-stream;base64,${data}`
    Object.assign(document.createElement('a'), { href, download: name }).click()
    setTimeout(() => URL.revokeObjectURL(href), 60_000)
  }

  if (draft !== undefined) {
    const cancel = () => remember(draftKey, undefined)
    return (
      <div className="editor">
        <textarea
          aria-label="Edited message"
          value={draft}
          onChange={(event) => remember(draftKey, event.target.value)}
          onKeyDown={(event) => (event.key === 'Escape' ? cancel() : isSendKey(event) && save())}
          onFocus={({ target }) => target.setSelectionRange(draft.length, draft.length)}
          autoFocus
        />
        <div className="choices">
          <p className="note">This replaces all that came after it.</p>
          <button onClick={cancel}>Cancel</button>
          <button className="primary" onClick={save}>
            Save
          </button>
        </div>
      </div>
    )
  }

  const own = isOwn(message)
  const note = own && noteOn(message)
  return (
    <div className={own ? 'user_message' : 'user_message theirs'} data-status={status}>
      {!own && <p className="note">{message.from}</p>}
      <div className="files">
        {attachments.map((attachment, index) => (
          <button key={index} onClick={() => report(download(attachment))}>
            <FileText /> <span>{attachment.name ?? 'File'}</span>
          </button>
        ))}
      </div>
      {text && <p className="bubble">{text}</p>}
      <p role="alert" className="problem">
        {status === 'unsent' ? `Not sent. ${error}` : problem}
      </p>
      {isVolatile && error && <p className="note">Keep this page open: a reload would lose it.</p>}
      <div className="actions">
        {note && (
          <span className="note">
            <Clock /> {note}
          </span>
        )}
        {status === 'unsent' && <button onClick={() => void resend(key)}>Send again</button>}
        {(note || status === 'unsent') && (
          <button onClick={() => report(withdraw(key))}>Withdraw</button>
        )}
        {own && status !== 'pending' && (
          <button className="icon" aria-label="Edit" onClick={() => remember(draftKey, text)}>
            <Pencil />
          </button>
        )}
      </div>
    </div>
  )
})

/** The server tells a user who sent a message only if they did. Others are from staff. */
export function isOwn({ sentBy, status }: MessageSection): boolean {
  return sentBy !== undefined || status === 'pending' || status === 'unsent'
}

function noteOn({ status, error }: MessageSection): string | undefined {
  if (status === 'pending') return error ? 'Not sent yet' : 'Sending…'
  return status === 'queued' ? 'Queued' : undefined
}
