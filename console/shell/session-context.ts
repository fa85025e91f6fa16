import { createContext } from 'react'

export const SessionContext = createContext({ hasToken: false, signOut: () => {} })
