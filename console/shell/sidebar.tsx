import { ArrowLeftRight, Keyboard, LogOut, Plus, SunMoon } from 'lucide-react'
import { useRequests } from 'wakelog/react'
import { pages } from '../pages/index.js'
import { Button, IconButton } from '../parts/button.js'
import { pageLink, type Route } from '../route.js'
import { Logo } from './logo.js'
import { mayRead, useSession } from './session-context.js'
import { switchTheme } from './theme.js'
import { Tree } from './tree.js'

export type DialogName = 'spawn' | 'shortcuts' | 'workspace'

export function Sidebar({ route, onOpen }: { route: Route; onOpen: (name: DialogName) => void }) {
  const { requests } = useRequests()
  const { access, hasToken, signOut } = useSession()
  const { workspace, operator } = access
  const isReader = mayRead(access)
  const offered = pages.filter(({ name }) => isReader || name === 'requests')

  return (
    <aside className="sidebar">
      <header>
        <Logo />
        {isReader && (
          <Button icon={Plus} title="Spawn an entity (n)" onClick={() => onOpen('spawn')}>
            Spawn
          </Button>
        )}
      </header>

      <nav aria-label="Pages">
        {offered.map(({ name, title, icon: Icon }) => (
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

      {isReader && <Tree route={route} />}

      <footer>
        <span className="clip quiet" title={`Workspace ${workspace} of ${location.host}`}>
          {workspace === 'default' ? location.host : workspace}
        </span>
        {operator && (
          <IconButton
            icon={ArrowLeftRight}
            label="Change the workspace"
            onClick={() => onOpen('workspace')}
          />
        )}
        <IconButton
          icon={Keyboard}
          label="Keyboard shortcuts"
          onClick={() => onOpen('shortcuts')}
        />
        <IconButton icon={SunMoon} label="Switch the theme" onClick={switchTheme} />
        {hasToken && <IconButton icon={LogOut} label="Sign out" onClick={signOut} />}
      </footer>
    </aside>
  )
}
