import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { createAgentsClient } from 'wakelog/client'
import { AgentsProvider } from 'wakelog/react'
import type { registry } from './registry.js'
import { Room } from './room.js'

// Open ?room=…&name=… in two windows to be two people.
const query = new URLSearchParams(location.search)
const url = `/room/${query.get('room') ?? 'lobby'}` as const
const identity = query.get('name') ?? 'you'

const client = createAgentsClient<typeof registry>({ baseUrl: '', identity })
// The room would create its shared state too, but the page observes that at once.
await Promise.all([client.spawn(url), client.mkdb(url)])

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <AgentsProvider client={client}>
      <Room url={url} me={identity} />
    </AgentsProvider>
  </StrictMode>,
)
