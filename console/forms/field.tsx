import { createContext, use, useId, type ReactNode } from 'react'

/** What is wrong with a form's fields, by their names. */
export type Faults = Record<string, string>

/** A refusal that its form shows at the fields that caused it. */
export class FieldError extends Error {
  constructor(
    message: string,
    readonly faults: Faults,
  ) {
    super(message)
  }
}

export function fieldError(name: string, label: string, fault: string): FieldError {
  return new FieldError(`${label}: ${fault}`, { [name]: fault })
}

export const FaultsContext = createContext<Faults>({})

/** What ties a control to its label, its hint and its fault. */
export interface ControlProps {
  id: string
  name: string
  'aria-invalid': boolean
  'aria-describedby': string
}

export function Field(props: {
  name: string
  label: string
  isOptional?: boolean
  hint?: string
  children: (control: ControlProps) => ReactNode
}) {
  const { name, label, isOptional, hint } = props
  const id = useId()
  const fault = use(FaultsContext)[name]
  return (
    <div className="field">
      <label htmlFor={id}>
        {label} {isOptional && <small>optional</small>}
      </label>
      {props.children({ id, name, 'aria-invalid': !!fault, 'aria-describedby': `${id}-notes` })}
      <small id={`${id}-notes`}>
        {fault && <strong className="fault">{fault}</strong>}
        {hint}
      </small>
    </div>
  )
}
