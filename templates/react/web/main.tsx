import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { App } from './app.js'
import { Session } from './session.js'

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <Session>
      <App />
    </Session>
  </StrictMode>,
)
