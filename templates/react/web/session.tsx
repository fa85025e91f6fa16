/** Who is using the page. To use your own sign-in, give the client its token here. */
import { LogOut } from 'lucide-react'
import { useMemo, useState, type FormEvent, type ReactNode } from 'react'
import { createAgentsClient, WakelogError } from 'wakelog/client'
import { AgentsProvider, clearOutbox, useAgentsClient } from 'wakelog/react'
import { forgetAll, recall, remember, useRemembered } from './conversation/memory.js'

/** The page's own host passes /v1 on to the server: see vite.config.ts. */
const baseUrl = ''

export function Session({ children }: { children: ReactNode }) {
  const token = useRemembered('token')
  const client = useMemo(() => createAgentsClient({ baseUrl, token }), [token])
  return (
    <AgentsProvider key={token} client={client}>
      {children}
    </AgentsProvider>
  )
}

export function isRefused(error: unknown): boolean {
  return error instanceof WakelogError && ['UNAUTHORIZED', 'FORBIDDEN'].includes(error.code)
}

export function SignIn() {
  const hadToken = useRemembered('token') !== undefined
  const [token, setToken] = useState('')
  const [problem, setProblem] = useState(hadToken ? 'Your sign-in is no longer valid.' : '')

  async function signIn(event: FormEvent): Promise<void> {
    event.preventDefault()
    try {
      const client = createAgentsClient({ baseUrl, token: token.trim(), retryMs: 0 })
      await client.list({ limit: 1 })
      const { workspace, subject } = await client.access()
      // Drafts wait for the same user to come back, and for nobody else.
      const user = `${workspace}/${subject ?? Math.random()}`
      if (user !== recall('user')) leave()
      remember('user', user)
      remember('token', token.trim())
    } catch (error) {
      setProblem(isRefused(error) ? 'That token is not accepted.' : (error as Error).message)
    }
  }

  return (
    <main className="sign-in">
      <form onSubmit={(event) => void signIn(event)}>
        <h1>Sign in</h1>
        <p>This server asks for a token. Make one for yourself in the project’s folder:</p>
        <code>npx agents token create --subject me</code>
        <label htmlFor="token">Token</label>
        <input
          id="token"
          type="password"
          value={token}
          onChange={(event) => setToken(event.target.value)}
          required
          autoFocus
        />
        <p role="alert" className="problem">
          {problem}
        </p>
        <button className="primary">Sign in</button>
      </form>
    </main>
  )
}

export function SignOut() {
  const client = useAgentsClient()
  if (useRemembered('token') === undefined) return null
  function signOut(): void {
    clearOutbox(client)
    leave()
  }
  return (
    <button onClick={signOut}>
      <LogOut /> Sign out
    </button>
  )
}

function leave(): void {
  history.replaceState(null, '', location.pathname)
  forgetAll()
}
