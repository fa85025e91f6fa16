import { ArrowUp, Paperclip, Square, X } from 'lucide-react'
import { useRef, useState, type KeyboardEvent } from 'react'
import type { Attachment } from 'wakelog/client'
import type { Chat } from 'wakelog/react'
import { recall, remember, useRemembered } from './memory.js'

interface Props {
  url: string
  send: (payload: object) => void
  attach: Chat['attach']
  stop: false | (() => void)
}

export function Composer({ url, send, attach, stop }: Props) {
  const [textKey, filesKey] = [`text:${url}`, `files:${url}`]
  const draft = useRemembered(textKey) ?? ''
  const files = parseFiles(useRemembered(filesKey))
  const [uploading, setUploading] = useState<File[]>([])
  const [problem, setProblem] = useState('')
  const picker = useRef<HTMLInputElement>(null)
  const box = useRef<HTMLTextAreaElement>(null)

  const changeFiles = (change: (files: Attachment[]) => Attachment[]) =>
    remember(filesKey, JSON.stringify(change(parseFiles(recall(filesKey)))))

  function upload(chosen: FileList | null): void {
    setProblem('')
    for (const file of chosen ?? []) {
      setUploading((all) => [...all, file])
      attach(file)
        .then((stored) => changeFiles((all) => [...all, stored]))
        .catch((error: Error) => setProblem(`${file.name} is not attached. ${error.message}`))
        .finally(() => setUploading((all) => all.filter((each) => each !== file)))
    }
  }

  function submit(): void {
    box.current?.focus()
    if (uploading.length > 0) return setProblem('Send it again once the files have uploaded.')
    // It is read afresh, since a second Enter may come before the page has been drawn again.
    const text = recall(textKey)?.trim() ?? ''
    const attachments = parseFiles(recall(filesKey))
    if (!text && attachments.length === 0) return
    send(attachments.length === 0 ? { text } : { ...(text && { text }), attachments })
    remember(textKey, undefined)
    remember(filesKey, undefined)
    setProblem('')
  }

  return (
    <div
      className="composer"
      onDragOver={(event) => event.preventDefault()}
      onDrop={(event) => {
        if (event.dataTransfer.files.length > 0) event.preventDefault()
        upload(event.dataTransfer.files)
      }}
    >
      <p role="alert" className="problem">
        {problem}
      </p>
      <div className="files">
        {files.map(({ file, name = 'File' }) => (
          <button
            key={file}
            aria-label={`Remove ${name}`}
            onClick={() => changeFiles((all) => all.filter((each) => each.file !== file))}
          >
            <span>{name}</span> <X />
          </button>
        ))}
        {uploading.length > 0 && <span role="status">Uploading…</span>}
      </div>
      <input
        ref={picker}
        type="file"
        multiple
        hidden
        onChange={({ target }) => (upload(target.files), (target.value = ''))}
      />
      <button className="icon" aria-label="Attach files" onClick={() => picker.current?.click()}>
        <Paperclip />
      </button>
      <textarea
        ref={box}
        aria-label="Message"
        placeholder="Write a message"
        rows={1}
        value={draft}
        onChange={(event) => remember(textKey, event.target.value || undefined)}
        onKeyDown={(event) => isSendKey(event) && submit()}
        onPaste={(event) => upload(event.clipboardData.files)}
        autoFocus
      />
      {stop && (
        <button className="icon stop" aria-label="Stop" onClick={stop}>
          <Square />
        </button>
      )}
      <button className="icon primary" aria-label="Send" onClick={submit}>
        <ArrowUp />
      </button>
    </div>
  )
}

/** Shift makes a new line, and an input method's Enter only chooses a word. */
export function isSendKey(event: KeyboardEvent): boolean {
  if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return false
  event.preventDefault()
  return !event.repeat
}

const parseFiles = (json = '[]') => JSON.parse(json) as Attachment[]
