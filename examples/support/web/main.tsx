import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { createAgentsClient } from 'wakelog/client'
import { AgentsProvider } from 'wakelog/react'
import { Chats } from './chats.js'
import { Desk } from './desk.js'
import { accounts, SignIn } from './sign-in.js'

const account = new URLSearchParams(location.search).get('as') ?? ''
// The browser talks to Wakelog itself. The token decides what it may see and do.
const client = createAgentsClient({ baseUrl: '', token: account })

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    {accounts.has(account) ? (
      <AgentsProvider client={client}>
        <header>
          <h1>Coffee gear</h1>
          <span>{account}</span>
          <a href="/">Switch</a>
        </header>
        {account.startsWith('customer') ? <Chats /> : <Desk />}
      </AgentsProvider>
    ) : (
      <SignIn />
    )}
  </StrictMode>,
)
