/** Why the runtime has paused an entity, and the ways out. */
import { Check, ListRestart, Play, Square } from 'lucide-react'
import { useState } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient, useEntities } from 'wakelog/react'
import { FormDialog } from '../forms/form.js'
import { ACCEPT_WARNING, hasDiverged, ResumeAllDialog } from '../forms/resume-all-dialog.js'
import { Button } from '../parts/button.js'

export function PauseNotice({ entity }: { entity: EntityInfo }) {
  const { url, type, pausedBy } = entity
  const client = useAgentsClient()
  const [dialog, setDialog] = useState<'accept' | 'cancel' | 'all'>()
  const close = () => setDialog(undefined)
  const { entities: alike } = useEntities(pausedBy ? { type, status: 'paused' } : null)

  // Resuming all of them resumes this one too, and that dialog must outlast its pause.
  return (
    <>
      {pausedBy && (
        <section className="pause-notice" aria-label="Why it is paused">
          <p role="status">
            <code>{pausedBy.code}</code> {pausedBy.message}
          </p>
          <footer>
            <Button icon={Play} onClick={() => client.resume(url)}>
              Resume
            </Button>
            {hasDiverged(entity) && (
              <Button icon={Check} onClick={() => setDialog('accept')}>
                Accept and resume
              </Button>
            )}
            {pausedBy.code !== 'CANCELLED' && (
              <Button icon={Square} onClick={() => setDialog('cancel')}>
                Cancel the wake
              </Button>
            )}
            {alike.length > 1 && (
              <Button icon={ListRestart} look="plain" onClick={() => setDialog('all')}>
                Resume all {alike.length.toLocaleString('en')} of this type
              </Button>
            )}
          </footer>
        </section>
      )}

      {dialog === 'accept' && (
        <FormDialog
          title={`Accept and resume ${url}`}
          action="Accept and resume"
          look="danger"
          onSubmit={() => client.resume(url, { accept: true }).then(close)}
          onClose={close}
        >
          <p className="quiet">{ACCEPT_WARNING}</p>
        </FormDialog>
      )}
      {dialog === 'cancel' && (
        <FormDialog
          title={`Cancel the wake of ${url}`}
          action="Cancel the wake"
          look="danger"
          onSubmit={() => client.cancel(url).then(close)}
          onClose={close}
        >
          <p className="quiet">
            It ends as cancelled, with the work of its descendants. What it has done stays done, and
            the entity stays paused until you resume it.
          </p>
        </FormDialog>
      )}
      {dialog === 'all' && <ResumeAllDialog type={type} onClose={close} />}
    </>
  )
}
