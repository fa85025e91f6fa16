import { Keyboard, LogOut, Plus, SunMoon } from 'lucide-react'
import { use } from 'react'
import { useAgentsClient, useRequests } from 'wakelog/react'
import { pages } from '../pages/index.js'
import { Button, IconButton } from '../parts/button.js'
import { useFetched } from '../parts/use-fetched.js'
import { pageLink, type Route } from '../route.js'
import { Logo } from './logo.js'
import { SessionContext } from './session-context.js'
import { switchTheme } from './theme.js'
import { Tree } from './tree.js'

export function Sidebar(props: { route: Route; onSpawn: () => void; onHelp: () => void }) {
  const { route } = props
  const { requests } = useRequests()
  const client = useAgentsClient()
  const { workspace = 'default' } = useFetched(() => client.access(), {}).value ?? {}
  const { hasToken, signOut } = use(SessionContext)

  return (
    <aside className="sidebar">
      <header>
        <Logo />
        <Button icon={Plus} title="Spawn an entity (n)" onClick={() => props.onSpawn()}>
          Spawn
        </Button>
      </header>

      <nav aria-label="Pages">
        {pages.map(({ name, title, icon: Icon }) => (
          <a
            key={name}
            className="side-row"
            href={pageLink(name)}
            aria-current={route.kind === 'page' && route.name === name && 'page'}
          >
            <Icon /> {title}
            {name === 'requests' && requests.length > 0 && (
              <span className="badge">{requests.length}</span>
            )}
          </a>
        ))}
      </nav>

      <Tree route={route} />

      <footer>
        <span className="clip quiet">
          {workspace === 'default' ? location.host : `Workspace ${workspace}`}
        </span>
        <IconButton icon={Keyboard} label="Keyboard shortcuts" onClick={props.onHelp} />
        <IconButton icon={SunMoon} label="Switch the theme" onClick={switchTheme} />
        {hasToken && <IconButton icon={LogOut} label="Sign out" onClick={signOut} />}
      </footer>
    </aside>
  )
}
