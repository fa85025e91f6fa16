import { brief } from '../format.js'
import type { Field } from './fields.js'

export function SchemaFields({ fields }: { fields: Field[] }) {
  return fields.map((field) => (
    <label key={field.name} className="field">
      <span>
        {field.label} {!field.required && <small>optional</small>}
      </span>
      <Control field={field} />
      {field.description && <small>{field.description}</small>}
    </label>
  ))
}

function Control({ field: { name, kind, choices, required, initial } }: { field: Field }) {
  const common = { name, required }
  const text = initial === undefined ? '' : brief(initial, Infinity)
  const step = kind === 'integer' ? 1 : 'any'

  switch (kind) {
    case 'text':
      return <textarea {...common} rows={1} defaultValue={text} />
    case 'number':
    case 'integer':
      return <input {...common} type="number" step={step} defaultValue={text} />
    case 'json':
      return (
        <textarea
          {...common}
          className="code"
          placeholder="JSON"
          spellCheck={false}
          defaultValue={JSON.stringify(initial)}
        />
      )
    case 'choice':
      return (
        <select
          {...common}
          defaultValue={choices.includes(initial) ? choices.indexOf(initial) : ''}
        >
          <option value="">{required ? 'Choose…' : 'Not set'}</option>
          {choices.map((choice, index) => (
            <option key={index} value={index}>
              {brief(choice)}
            </option>
          ))}
        </select>
      )
  }
}
