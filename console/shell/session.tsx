/** The console's client, and the sign-in that it needs on a server with a token. */
import { useEffect, useMemo, useState, type ReactNode } from 'react'
import { createAgentsClient, WakelogError, type Access, type AgentsClient } from 'wakelog/client'
import { AgentsProvider, clearOutbox } from 'wakelog/react'
import { messageOf } from '../format.js'
import { DraftOwner } from '../forms/drafts.js'
import { hasCode } from '../parts/errors.js'
import * as stored from './credentials.js'
import { mayRead, SessionContext, type SessionInfo } from './session-context.js'
import { reasonOf, SignIn, Waiting } from './sign-in.js'

const RETRY_MS = 1000

/** The script is one folder below the server's root, whatever path that is mounted at. */
const baseUrl = new URL(/* @vite-ignore */ '..', import.meta.url).href

interface Admitted extends stored.Credentials {
  stage: 'admitted'
  access: Access
  client: AgentsClient
}

type State = Admitted | { stage: 'asking' | 'refused'; reason?: string }

export function Session({ children }: { children: ReactNode }) {
  const [state, setState] = useState<State>({ stage: 'asking' })

  useEffect(() => {
    if (state.stage !== 'asking') return
    let isCurrent = true
    const ask = () => void resume().then((next) => isCurrent && setState(next))
    const timer = setTimeout(ask, state.reason === undefined ? 0 : RETRY_MS)
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [state])

  useEffect(() => {
    return stored.onSignOut(() => {
      if (state.stage === 'admitted') clearOutbox(state.client)
      // A tab that was let in with no token has none to give.
      if (state.stage === 'admitted' && state.token === undefined) return
      setState({ stage: 'refused', reason: 'You have signed out in another tab.' })
    })
  }, [state])

  const session = useMemo((): SessionInfo | undefined => {
    if (state.stage !== 'admitted') return undefined
    const { access, token, client } = state
    return {
      access,
      hasToken: token !== undefined,
      signOut() {
        clearOutbox(client)
        stored.signOutEverywhere()
        setState({ stage: 'asking' })
      },
      expire: (error) => setState(refusal(token, error)),
      async changeWorkspace(workspace) {
        setState(await admit({ token, workspace }))
        stored.storeWorkspace(workspace)
      },
    }
  }, [state])

  async function signIn(token: string, remember: boolean): Promise<void> {
    const admitted = await admit({ token })
    stored.storeToken(token, remember)
    setState(admitted)
  }

  if (state.stage === 'refused') return <SignIn reason={state.reason} onSubmit={signIn} />
  if (state.stage !== 'admitted') return state.reason && <Waiting reason={state.reason} />
  const owner = ownerOf(state)
  return (
    <SessionContext key={owner} value={session}>
      <DraftOwner value={owner}>
        <AgentsProvider client={state.client}>{children}</AgentsProvider>
      </DraftOwner>
    </SessionContext>
  )
}

async function admit(credentials: stored.Credentials): Promise<Admitted> {
  const access = await createAgentsClient({ baseUrl, ...credentials, retryMs: 0 }).access()
  if (!mayRead(access) && !access.scopes.includes('approve')) {
    const message = `The console needs the scope read or approve. This token has ${access.scopes.join(', ')}.`
    throw new WakelogError('FORBIDDEN', message)
  }
  const client = createAgentsClient({ baseUrl, ...credentials })
  return { stage: 'admitted', ...credentials, access, client }
}

/** Tries what the tab has stored. Until the server gives a verdict, it is asked again. */
async function resume(): Promise<State> {
  const credentials = stored.storedCredentials()
  try {
    return await admit(credentials)
  } catch (error) {
    if (hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) return refusal(credentials.token, error)
    return { stage: 'asking', reason: messageOf(error) }
  }
}

function refusal(token: string | undefined, error: Error): State {
  if (token === undefined) return { stage: 'refused' }
  stored.forgetToken(token)
  return { stage: 'refused', reason: `You have been signed out. ${reasonOf(error)}` }
}

/** A token with no subject is known only by itself, of which a hash is enough to tell two apart. */
function ownerOf({ access: { workspace, operator, subject }, token = '' }: Admitted): string {
  const hash = [...token].reduce((sum, each) => (Math.imul(sum, 31) + each.charCodeAt(0)) | 0, 0)
  return JSON.stringify([workspace, operator || (subject ?? hash)])
}
