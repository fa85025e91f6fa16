import { Compass, Lock, Menu } from 'lucide-react'
import { useEffect, useState } from 'react'
import { useConnection, useEntityTypes, useRequests } from 'wakelog/react'
import { EntityPage } from '../entity/entity-page.js'
import { count } from '../format.js'
import { SpawnDialog } from '../forms/spawn-dialog.js'
import { pages } from '../pages/index.js'
import { Requests } from '../pages/requests.js'
import { Boundary } from '../parts/boundary.js'
import { IconButton } from '../parts/button.js'
import { Empty } from '../parts/empty.js'
import { hasCode } from '../parts/errors.js'
import { focusPage } from '../parts/focus.js'
import { Toasts } from '../parts/toasts.js'
import { go, pageLink, useRoute, type Route } from '../route.js'
import { Logo } from './logo.js'
import { mayRead, useSession } from './session-context.js'
import { ShortcutsDialog, useShortcuts } from './shortcuts.js'
import { Sidebar, type DialogName } from './sidebar.js'
import { switchTheme } from './theme.js'
import { WorkspaceDialog } from './workspace-dialog.js'

export function App() {
  const route = useRoute()
  const { access, expire } = useSession()
  const [dialog, setDialog] = useState<{ name: DialogName; type?: string }>()
  // On a phone the sidebar is a drawer, which closes on any navigation.
  const [drawerAt, setDrawerAt] = useState<Route>()
  const hasDrawer = drawerAt === route
  const spawn = (type?: string) => setDialog({ name: 'spawn', type })
  const closeDialog = () => setDialog(undefined)

  useShortcuts({
    ...Object.fromEntries(pages.map(({ key, name }) => [key, () => go(pageLink(name))])),
    ...(mayRead(access) && { n: spawn }),
    t: switchTheme,
    '?': () => setDialog({ name: 'shortcuts' }),
    ...(hasDrawer && { Escape: () => setDrawerAt(undefined) }),
  })
  // What had the focus is gone: the sign-in form, or the drawer.
  useEffect(() => (hasDrawer ? focusPage : undefined), [hasDrawer])
  useEffect(() => void (document.activeElement?.matches('[data-parked]') && focusPage()), [])

  // Every token that is let in may observe the requests, so their list shows when it is refused.
  const { requests, error } = useRequests()
  useEffect(() => void (hasCode(error, 'UNAUTHORIZED') && expire(error)), [error, expire])

  // This keeps the schemas at hand, so that a form can open while the server is away.
  useEntityTypes()

  const place = route.kind === 'entity' ? route.url : route.name
  const waiting = requests.length
  // A tab in the background shows how many requests wait.
  useEffect(() => {
    document.title = `${waiting > 0 ? `(${waiting}) ` : ''}${place && `${place} · `}Wakelog`
    return () => void (document.title = 'Wakelog')
  }, [waiting, place])

  return (
    <div className="app" data-drawer={hasDrawer}>
      <header className="phone-bar">
        <IconButton
          icon={Menu}
          label="Menu"
          aria-expanded={hasDrawer}
          onClick={() => setDrawerAt(route)}
        />
        <Logo />
        {waiting > 0 && (
          <a className="badge" href={pageLink('requests')}>
            {count(waiting, 'request')}
          </a>
        )}
      </header>
      <Sidebar route={route} onOpen={(name) => setDialog({ name })} />
      <div className="scrim" onClick={() => setDrawerAt(undefined)} />
      <main>
        <ConnectionNotice error={error} />
        <Boundary key={place}>
          <Content route={route} onSpawn={spawn} />
        </Boundary>
      </main>
      {dialog?.name === 'spawn' && <SpawnDialog type={dialog.type} onClose={closeDialog} />}
      {dialog?.name === 'shortcuts' && <ShortcutsDialog onClose={closeDialog} />}
      {dialog?.name === 'workspace' && <WorkspaceDialog onClose={closeDialog} />}
      <Toasts />
    </div>
  )
}

function Content({ route, onSpawn }: { route: Route; onSpawn: (type?: string) => void }) {
  const { access } = useSession()
  if (!mayRead(access)) {
    if (route.kind === 'page' && ['', 'requests'].includes(route.name)) return <Requests />
    return (
      <Empty icon={Lock} title="Your token cannot show this">
        It needs the scope <code>read</code>, and has only {access.scopes.join(', ')}.{' '}
        <a href={pageLink('requests')}>Go to the requests.</a>
      </Empty>
    )
  }

  if (route.kind === 'entity') return <EntityPage {...route} />
  const page = pages.find(({ name }) => name === route.name)
  if (page) return <page.Page onSpawn={onSpawn} />
  return (
    <Empty icon={Compass} title="There is no such page">
      An entity is at <code>#/type/id</code>. <a href="#/">Go to the overview.</a>
    </Empty>
  )
}

function ConnectionNotice({ error }: { error?: Error }) {
  const isAway = useConnection() === 'reconnecting'
  if (!error && !isAway) return null
  return (
    <p className="notice" role="status">
      {error?.message ?? (
        <>
          <span className="spinner" /> The connection is lost. Reconnecting; nothing will be missed.
        </>
      )}
    </p>
  )
}
