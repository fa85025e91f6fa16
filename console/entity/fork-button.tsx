import { GitFork } from 'lucide-react'
import { useState } from 'react'
import { useAgentsClient } from 'wakelog/react'
import { textIn } from '../forms/fields.js'
import { FormDialog } from '../forms/form.js'
import { Button, IconButton } from '../parts/button.js'
import { entityLink, go } from '../route.js'

/** Forks after a message, by default the last. With no label it is an icon. */
export function ForkButton(props: { url: string; message?: string; label?: string }) {
  const { url, message, label } = props
  const client = useAgentsClient()
  const [isOpen, setOpen] = useState(false)

  async function fork(data: FormData): Promise<void> {
    const copy = await client.fork(url, { id: textIn(data, 'id').trim(), message })
    go(entityLink(copy.url))
  }

  return (
    <>
      {label ? (
        <Button
          icon={GitFork}
          disabled={!message}
          title={message ? undefined : 'No wake had ended by this offset.'}
          onClick={() => setOpen(true)}
        >
          {label}
        </Button>
      ) : (
        <IconButton
          icon={GitFork}
          label={message ? 'Fork after this' : 'Fork'}
          onClick={() => setOpen(true)}
        />
      )}
      {isOpen && (
        <FormDialog
          title={`Fork ${url}`}
          action="Fork"
          onSubmit={fork}
          onClose={() => setOpen(false)}
        >
          <p className="quiet">
            The copy gets the state and the timeline as they stood after{' '}
            {message ? 'this' : 'the last'} wake. It gets no children, subscriptions or schedules.
          </p>
          <label className="field">
            <span>New id</span>
            <input name="id" defaultValue={`${url.split('/')[2]}-fork`} required data-first />
          </label>
        </FormDialog>
      )}
    </>
  )
}
