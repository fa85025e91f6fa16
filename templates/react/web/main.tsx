import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { createAgentsClient } from 'wakelog/client'
import { AgentsProvider } from 'wakelog/react'
import { Chat } from './chat.js'

// Vite passes calls on to the server: see vite.config.ts.
const client = createAgentsClient({ baseUrl: '', retryMs: Infinity })
const { url } = await client.spawn('/chat/web')

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <AgentsProvider client={client}>
      <Chat url={url} />
    </AgentsProvider>
  </StrictMode>,
)
