import { Pause, Pencil, Play, Power } from 'lucide-react'
import { useState } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { Field } from '../forms/field.js'
import { textIn } from '../forms/fields.js'
import { FormDialog } from '../forms/form.js'
import { Button, IconButton } from '../parts/button.js'
import { Caller } from '../parts/caller.js'
import { EntityLink, EntityName, Tags } from '../parts/entity-name.js'
import { Status } from '../parts/status.js'
import { go, pageLink } from '../route.js'
import { ForkButton } from './fork-button.js'

export function Header({ entity }: { entity: EntityInfo }) {
  const client = useAgentsClient()
  const [dialog, setDialog] = useState<'kill' | 'rename'>()
  const close = () => setDialog(undefined)
  const { url, parent, status, queued, owner, pausedBy, limitedBy } = entity
  const { title, ...tags } = entity.tags

  return (
    <header className="entity-header">
      {parent && (
        <span className="parent">
          <EntityLink url={parent} /> ›
        </span>
      )}
      <h1>
        {title ? (
          <bdi className="clip" title={title}>
            {title}
          </bdi>
        ) : (
          <EntityName url={url} />
        )}
      </h1>
      <Status status={status} />
      <span className="meta">
        {title && <EntityName url={url} />}
        {owner !== undefined && <Caller role="owned by" name={owner} />}
        {queued > 0 && <span>{queued} queued</span>}
        {limitedBy?.map(({ key, shared, since }) => (
          <span key={`${shared} ${key}`} title={`Since ${new Date(since).toLocaleString()}`}>
            waits for the {shared && 'shared '}limit <code>{key}</code>
          </span>
        ))}
        <Tags tags={tags} />
      </span>

      {status === 'paused' && !pausedBy && (
        <Button icon={Play} onClick={() => client.resume(url)}>
          Resume
        </Button>
      )}
      {status !== 'paused' && status !== 'stopped' && (
        <IconButton icon={Pause} label="Pause" onClick={() => client.pause(url)} />
      )}
      {status !== 'stopped' && (
        <IconButton icon={Pencil} label="Rename" onClick={() => setDialog('rename')} />
      )}
      <ForkButton url={url} />
      <IconButton icon={Power} label="Kill" onClick={() => setDialog('kill')} />
      {dialog === 'kill' && <KillDialog entity={entity} onClose={close} />}
      {dialog === 'rename' && <RenameDialog entity={entity} onClose={close} />}
    </header>
  )
}

function RenameDialog({ entity, onClose }: { entity: EntityInfo; onClose: () => void }) {
  const client = useAgentsClient()
  const { url, tags } = entity
  const rename = (data: FormData) => client.setTitle(url, textIn(data, 'title')).then(onClose)

  return (
    <FormDialog title={`Rename ${url}`} action="Rename" onSubmit={rename} onClose={onClose}>
      <Field name="title" label="Title" hint="Lists show it. The entity's URL stays as it is.">
        {(control) => (
          <input {...control} defaultValue={tags.title} autoComplete="off" data-first />
        )}
      </Field>
    </FormDialog>
  )
}

function KillDialog({ entity, onClose }: { entity: EntityInfo; onClose: () => void }) {
  const client = useAgentsClient()
  const { url, status } = entity

  async function kill(data: FormData): Promise<void> {
    const purge = data.has('purge')
    await client.kill(url, { purge })
    if (purge) go(pageLink(''))
    onClose()
  }

  return (
    <FormDialog title={`Kill ${url}`} action="Kill" look="danger" onSubmit={kill} onClose={onClose}>
      <p className="quiet">It and its descendants stop for good. Their timelines are kept.</p>
      <label className="check">
        <input name="purge" type="checkbox" required={status === 'stopped'} /> Erase them too, and
        free their ids
      </label>
    </FormDialog>
  )
}
