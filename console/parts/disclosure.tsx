import { useState, type ReactNode } from 'react'

/** A `details` whose content is drawn only while it is open. */
export function Disclosure(props: { className: string; summary: ReactNode; children: ReactNode }) {
  const [isOpen, setOpen] = useState(false)
  return (
    <details className={props.className} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{props.summary}</summary>
      {isOpen && <div>{props.children}</div>}
    </details>
  )
}
