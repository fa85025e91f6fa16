import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { guardClicks } from './parts/click-guard.js'
import { keepFocus } from './parts/focus.js'
import { App } from './shell/app.js'
import { Session } from './shell/session.js'
import { restoreTheme } from './shell/theme.js'

restoreTheme()
guardClicks()
keepFocus()

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <Session>
      <App />
    </Session>
  </StrictMode>,
)
