/** The console's client, and the sign-in that it needs on a server with a token. */
import { useEffect, useMemo, useState, type ReactNode } from 'react'
import { createAgentsClient } from 'wakelog/client'
import { AgentsProvider } from 'wakelog/react'
import { SessionContext } from './session-context.js'
import { SignIn } from './sign-in.js'

const TOKEN_KEY = 'wakelog.token'

const baseUrl = new URL('.', location.href).href

export function Session({ children }: { children: ReactNode }) {
  const [token, setToken] = useState(storedToken)
  const [access, setAccess] = useState<'unknown' | 'granted' | 'refused'>('unknown')

  const client = useMemo(() => createAgentsClient({ baseUrl, token }), [token])
  const session = useMemo(() => {
    const signOut = () => {
      storeToken(undefined)
      setToken(undefined)
      setAccess('refused')
    }
    return { hasToken: token !== undefined, signOut }
  }, [token])

  // Any other failure shows inside the console, which waits for the server.
  useEffect(() => {
    let isCurrent = true
    void createAgentsClient({ baseUrl, token, retryMs: 0 })
      .types()
      .then(() => 'granted' as const)
      .catch((error: { code?: string }) => (error.code === 'UNAUTHORIZED' ? 'refused' : 'granted'))
      .then((found) => isCurrent && setAccess(found))
    return () => void (isCurrent = false)
  }, [token])

  async function signIn(given: string, remember: boolean): Promise<void> {
    await createAgentsClient({ baseUrl, token: given, retryMs: 0 }).types()
    storeToken(given, remember)
    setToken(given)
    setAccess('granted')
  }

  if (access === 'unknown') return null
  if (access === 'refused') return <SignIn onSubmit={signIn} />
  return (
    <SessionContext value={session}>
      <AgentsProvider client={client}>{children}</AgentsProvider>
    </SessionContext>
  )
}

function storedToken(): string | undefined {
  return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY) ?? undefined
}

function storeToken(token: string | undefined, remember = false): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN_KEY)
  const storage = remember ? localStorage : sessionStorage
  if (token !== undefined) storage.setItem(TOKEN_KEY, token)
}
