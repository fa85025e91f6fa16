/** A message of text and files. */
import { ArrowUp, Navigation, Paperclip, X } from 'lucide-react'
import { useRef, useState } from 'react'
import type { KeyboardEvent, ReactNode, SyntheticEvent } from 'react'
import type { Attachment } from 'wakelog/client'
import { messageOf } from '../format.js'
import { Button, IconButton } from '../parts/button.js'
import { Problem } from '../parts/empty.js'
import { focusHome } from '../parts/focus.js'
import { append, useContent, useContentStore, type Content } from './content.js'

export function TextForm(props: {
  url: string
  isWorking: boolean
  attach: (file: File) => Promise<Attachment>
  onSend: (content: Content, mode?: 'steer') => void
  children: ReactNode
}) {
  const [{ text = '', attachments = [] } = {}, setContent] = useContent(props.url)
  const draft = useContentStore(props.url)
  const [uploading, setUploading] = useState<File[]>([])
  const [problem, setProblem] = useState<string>()
  const picker = useRef<HTMLInputElement>(null)
  const isReady = uploading.length === 0 && (text.trim() !== '' || attachments.length > 0)

  async function upload(file: File): Promise<void> {
    setUploading((all) => [...all, file])
    try {
      append(draft, { text: '', attachments: [await props.attach(file)] })
    } catch (error) {
      setProblem(`${file.name} is not attached. ${messageOf(error)}`)
    }
    setUploading((all) => all.filter((each) => each !== file))
  }

  function take(event: SyntheticEvent, files: FileList | null): void {
    if (!files?.length) return
    event.preventDefault()
    setProblem(undefined)
    for (const file of files) void upload(file)
    focusHome()
  }

  function send(mode?: 'steer'): void {
    if (!isReady) return
    props.onSend({ text: text.trim(), ...(attachments.length > 0 && { attachments }) }, mode)
    setContent(undefined)
    setProblem(undefined)
    focusHome()
  }

  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return
    event.preventDefault()
    send(props.isWorking && (event.ctrlKey || event.metaKey) ? 'steer' : undefined)
  }

  return (
    <div
      className="form"
      onDragOver={(event) => event.dataTransfer.types.includes('Files') && event.preventDefault()}
      onDrop={(event) => take(event, event.dataTransfer.files)}
      // What is copied from a document comes as text and as a picture of that text.
      onPaste={(event) =>
        event.clipboardData.getData('text/plain') || take(event, event.clipboardData.files)
      }
    >
      <textarea
        className="bare"
        aria-label="Message"
        placeholder={props.isWorking ? 'Queue a message, or steer the run' : `Message ${props.url}`}
        rows={1}
        value={text}
        onChange={({ target }) => setContent({ text: target.value, attachments })}
        onKeyDown={onKeyDown}
      />
      <div className="attachments">
        {attachments.map((each, index) => (
          <span key={each.file ?? index} className="attachment">
            <span className="clip">{each.name ?? each.mimeType}</span>
            <IconButton
              icon={X}
              label={`Remove ${each.name ?? each.mimeType}`}
              onClick={() => setContent({ text, attachments: attachments.toSpliced(index, 1) })}
            />
          </span>
        ))}
        {uploading.map(({ name }, index) => (
          <span key={index} className="attachment" role="status">
            <span className="clip">Uploading {name}</span> <span className="spinner" />
          </span>
        ))}
      </div>
      <footer>
        {problem && <Problem>{problem}</Problem>}
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={(event) => (take(event, event.target.files), (event.target.value = ''))}
        />
        <IconButton
          icon={Paperclip}
          label="Attach a file"
          onClick={() => picker.current?.click()}
        />
        {props.children}
        {props.isWorking && (
          <Button
            icon={Navigation}
            title="Join the run in progress (Ctrl-Enter)"
            disabled={!isReady}
            onClick={() => send('steer')}
          >
            Steer
          </Button>
        )}
        <Button look="primary" icon={ArrowUp} disabled={!isReady} onClick={() => send()}>
          {props.isWorking ? 'Queue' : 'Send'}
        </Button>
      </footer>
    </div>
  )
}
