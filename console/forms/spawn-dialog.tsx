import { useState } from 'react'
import type { Tags } from 'wakelog/client'
import { useAgentsClient, useEntityTypes } from 'wakelog/react'
import { entityLink, go } from '../route.js'
import { fieldsOf, readFields, takesText, textIn } from './fields.js'
import { FormDialog } from './form.js'
import { SchemaFields } from './schema-fields.js'

export function SpawnDialog(props: { type?: string; onClose: () => void }) {
  const client = useAgentsClient()
  const { types } = useEntityTypes()
  const [chosen, choose] = useState(props.type)
  const [suggestedId] = useState(() => Math.random().toString(36).slice(2, 8))

  const type = types.find(({ name }) => name === chosen) ?? types[0]
  const fields = fieldsOf(type?.creationSchema, 'Arguments')
  const schemas = Object.values(type?.inboxSchemas ?? {})
  const takesMessage = schemas.length <= 1 && takesText(schemas[0])

  async function spawn(data: FormData): Promise<void> {
    const text = textIn(data, 'message').trim()
    const url = `/${textIn(data, 'type')}/${textIn(data, 'id').trim() || suggestedId}`
    const { created } = await client.spawn(url, {
      args: readFields(fields, data) as object | undefined,
      tags: parseTags(textIn(data, 'tags')),
      initialMessage: text ? { text } : undefined,
    })
    if (!created) throw new Error(`${url} exists already. Choose another id.`)
    go(entityLink(url))
    props.onClose()
  }

  return (
    <FormDialog title="Spawn an entity" action="Spawn" onSubmit={spawn} onClose={props.onClose}>
      <div className="pair">
        <label className="field">
          <span>Type</span>
          <select
            name="type"
            required
            data-first
            value={type?.name}
            onChange={(event) => choose(event.target.value)}
          >
            {types.map(({ name }) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        </label>
        <label className="field">
          <span>Id</span>
          <input name="id" placeholder={suggestedId} autoComplete="off" spellCheck={false} />
        </label>
      </div>
      {type?.description && <p className="quiet">{type.description}</p>}

      <SchemaFields key={type?.name} fields={fields} />
      {takesMessage && (
        <label className="field">
          <span>
            First message <small>optional</small>
          </span>
          <textarea name="message" rows={2} />
        </label>
      )}
      <label className="field">
        <span>
          Tags <small>optional</small>
        </span>
        <input name="tags" placeholder="team=red, env=staging" autoComplete="off" />
      </label>
    </FormDialog>
  )
}

function parseTags(text: string): Tags {
  const pairs = text.split(',').filter((pair) => pair.trim() !== '')
  return Object.fromEntries(
    pairs.map((pair) => {
      const [key = '', ...value] = pair.split('=')
      if (value.length === 0)
        throw new Error(`The tag "${pair.trim()}" has no value. Write key=value.`)
      return [key.trim(), value.join('=').trim()]
    }),
  )
}
