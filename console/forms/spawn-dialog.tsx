import { useState } from 'react'
import type { Tags } from 'wakelog/client'
import { useAgentsClient, useEntityTypes } from 'wakelog/react'
import { Known } from '../parts/empty.js'
import { hasCode } from '../parts/errors.js'
import { entityLink, go } from '../route.js'
import { useDraft } from './drafts.js'
import { Field, fieldError } from './field.js'
import { fieldsOf, takesText, textIn } from './fields.js'
import { FormDialog } from './form.js'
import { SchemaFields } from './schema-fields.js'
import { blame, readFields } from './values.js'

export function SpawnDialog(props: { type?: string; onClose: () => void }) {
  const client = useAgentsClient()
  const { types, ...list } = useEntityTypes()
  const [lastChosen, remember] = useDraft<string>('spawned type')
  const [chosen, choose] = useState(props.type ?? lastChosen)
  const [suggestedId] = useState(() => Math.random().toString(36).slice(2, 8))

  const type = types.find(({ name }) => name === chosen) ?? types[0]
  const fields = type ? fieldsOf(type.creationSchema, 'Arguments', type.name) : []
  const schemas = Object.values(type?.inboxSchemas ?? {})
  const takesMessage = schemas.length <= 1 && takesText(schemas[0])

  async function spawn(data: FormData): Promise<void> {
    const text = textIn(data, 'message').trim()
    const url = `/${type?.name}/${textIn(data, 'id').trim() || suggestedId}`
    const options = {
      args: readFields(fields, data) as object | undefined,
      tags: parseTags(textIn(data, 'tags')),
      initialMessage: text ? { text } : undefined,
    }
    const taken = fieldError('id', 'Id', `${url} exists already. Choose another id.`)
    const { created } = await client.spawn(url, options).catch((error: unknown) => {
      if (hasCode(error, 'ENTITY_EXISTS', 'ENTITY_STOPPED')) throw taken
      if (hasCode(error, 'INVALID_URL')) throw fieldError('id', 'Id', error.message)
      throw blame([...fields, firstMessage], error)
    })
    if (!created) throw taken
    go(entityLink(url))
    props.onClose()
  }

  return (
    <FormDialog title="Spawn an entity" action="Spawn" onSubmit={spawn} onClose={props.onClose}>
      <div className="pair">
        <label className="field">
          <span>Type</span>
          <select
            required
            data-first
            value={type?.name}
            onChange={({ target }) => (choose(target.value), remember(target.value))}
          >
            {types.map(({ name }) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        </label>
        <Field name="id" label="Id">
          {(control) => (
            <input {...control} placeholder={suggestedId} autoComplete="off" spellCheck={false} />
          )}
        </Field>
      </div>
      <Known from={list} />
      {type?.description && <p className="quiet">{type.description}</p>}

      <SchemaFields fields={fields} />
      {takesMessage && (
        <Field name={firstMessage.name} label="First message" isOptional>
          {(control) => <textarea {...control} rows={2} />}
        </Field>
      )}
      <Field name="tags" label="Tags" isOptional>
        {(control) => <input {...control} placeholder="team=red, env=staging" autoComplete="off" />}
      </Field>
    </FormDialog>
  )
}

const firstMessage = { name: 'message', path: ['text'] }

function parseTags(text: string): Tags {
  const pairs = text.split(',').filter((pair) => pair.trim() !== '')
  return Object.fromEntries(
    pairs.map((pair) => {
      const [key = '', ...value] = pair.split('=')
      if (value.length === 0)
        throw fieldError('tags', 'Tags', `"${pair.trim()}" has no value. Write key=value.`)
      return [key.trim(), value.join('=').trim()]
    }),
  )
}
