import { createContext, use } from 'react'
import type { Access } from 'wakelog/client'

export interface SessionInfo {
  access: Access
  hasToken: boolean
  signOut: () => void
  /** Ends the session because the server has refused its token. Drafts stay for the same user. */
  expire: (error: Error) => void
  changeWorkspace: (workspace: string) => Promise<void>
}

export const SessionContext = createContext<SessionInfo | undefined>(undefined)

export function useSession(): SessionInfo {
  const session = use(SessionContext)
  if (!session) throw new Error('This component must be inside <Session>.')
  return session
}

/** A token that may not read has only the requests, if it may answer those. */
export function mayRead({ scopes }: Access): boolean {
  return scopes.some((scope) => scope === 'read' || scope === 'admin' || scope === 'chat')
}
