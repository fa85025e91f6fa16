import { brief } from '../format.js'
import { Field, type ControlProps } from './field.js'
import type { SchemaField } from './fields.js'

export function SchemaFields({ fields }: { fields: SchemaField[] }) {
  return fields.map((field) => {
    const { name, label, required, hint } = field
    return (
      <Field key={name} name={name} label={label} isOptional={!required} hint={hint}>
        {(control) => <Control field={field} control={control} />}
      </Field>
    )
  })
}

function Control({ field, control }: { field: SchemaField; control: ControlProps }) {
  const { kind, choices, required, initial } = field
  const defaultValue =
    kind === 'text' && typeof initial === 'string' ? initial : JSON.stringify(initial)
  const common = { ...control, required, defaultValue }

  switch (kind) {
    case 'text':
    case 'list':
      return <textarea {...common} rows={1} />
    case 'number':
    case 'integer':
      return <input {...common} type="number" step={kind === 'integer' ? 1 : 'any'} />
    case 'json':
      return <textarea {...common} className="code" placeholder="JSON" spellCheck={false} />
    case 'choice':
      return (
        <select {...common}>
          <option value="">{required ? 'Choose…' : 'Not set'}</option>
          {choices.map((choice, index) => (
            <option key={index} value={JSON.stringify(choice)}>
              {brief(choice)}
            </option>
          ))}
        </select>
      )
  }
}
