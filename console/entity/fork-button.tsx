import { GitFork } from 'lucide-react'
import { useState, type ReactNode } from 'react'
import { useAgentsClient } from 'wakelog/react'
import { textIn } from '../forms/fields.js'
import { FormDialog } from '../forms/form.js'
import { Button, IconButton } from '../parts/button.js'
import { entityLink, go } from '../route.js'

interface Point {
  /** The wake after which it forks. The default is the last. */
  message?: string
  /** Says which wake that is. */
  about?: ReactNode
}

/** With no label it is an icon. */
export function ForkButton({ url, label, ...given }: Point & { url: string; label?: string }) {
  const client = useAgentsClient()
  // The point may move on while the dialog is open, which must go on saying what it will do.
  const [point, setPoint] = useState<Point>()

  async function fork(data: FormData): Promise<void> {
    const copy = await client.fork(url, { id: textIn(data, 'id').trim(), message: point?.message })
    go(entityLink(copy.url))
  }

  return (
    <>
      {label ? (
        <Button icon={GitFork} disabled={!given.message} onClick={() => setPoint(given)}>
          {label}
        </Button>
      ) : (
        <IconButton
          icon={GitFork}
          label={given.message ? 'Fork after this' : 'Fork'}
          onClick={() => setPoint(given)}
        />
      )}
      {point && (
        <FormDialog
          title={`Fork ${url}`}
          action="Fork"
          onSubmit={fork}
          onClose={() => setPoint(undefined)}
        >
          {point.about}
          <p className="quiet">
            The copy gets the state and the timeline as they stood after{' '}
            {point.message ? 'this' : 'the last'} wake. It gets no children, subscriptions or
            schedules.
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
