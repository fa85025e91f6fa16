import type { LucideIcon } from 'lucide-react'
import type { ReactNode } from 'react'
import type { Observed } from 'wakelog/react'

/**
 * Shows its children, such as a claim that a list is empty, only while their source is up to date.
 * Otherwise it says why that is not known. `from` is what a list's hook or `useFetched` gives.
 */
export function Known(props: { from: Omit<Observed<never>, 'view'>; children?: ReactNode }) {
  const { status, error } = props.from
  if (status === 'live') return props.children
  if (status === 'loading') return <Loading />
  if (status === 'failed') return <Problem>{error?.message}</Problem>
  return <p className="unknown quiet">The server is out of reach, so this may be out of date.</p>
}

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
