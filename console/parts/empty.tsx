import type { LucideIcon } from 'lucide-react'
import type { ReactNode } from 'react'

/** Says why there is nothing here, and how to get something. */
export function Empty(props: {
  icon: LucideIcon
  title: string
  code?: string
  children?: ReactNode
}) {
  return (
    <div className="empty">
      <props.icon />
      <h2>{props.title}</h2>
      <p>{props.children}</p>
      {props.code && <pre>{props.code}</pre>}
    </div>
  )
}

/** It fades in late, so that a quick load shows no flash. */
export function Loading() {
  return (
    <div className="empty loading" role="progressbar" aria-label="Loading">
      <span className="spinner" />
    </div>
  )
}

export function Problem({ children }: { children: ReactNode }) {
  return (
    <p className="problem" role="alert">
      {children}
    </p>
  )
}
