import { Compass, Menu } from 'lucide-react'
import { use, useEffect, useState } from 'react'
import { useConnection, useEntities, useRequests } from 'wakelog/react'
import { EntityPage } from '../entity/entity-page.js'
import { count } from '../format.js'
import { SpawnDialog } from '../forms/spawn-dialog.js'
import { pages } from '../pages/index.js'
import { Boundary } from '../parts/boundary.js'
import { IconButton } from '../parts/button.js'
import { Empty } from '../parts/empty.js'
import { Toasts } from '../parts/toasts.js'
import { go, pageLink, useRoute, type Route } from '../route.js'
import { Logo } from './logo.js'
import { SessionContext } from './session-context.js'
import { ShortcutsDialog, useShortcuts } from './shortcuts.js'
import { Sidebar } from './sidebar.js'
import { switchTheme } from './theme.js'

export function App() {
  const route = useRoute()
  const [dialog, setDialog] = useState<{ name: 'spawn' | 'shortcuts'; type?: string }>()
  // On a phone the sidebar is a drawer, which closes on any navigation.
  const [drawerAt, setDrawerAt] = useState<Route>()
  const spawn = (type?: string) => setDialog({ name: 'spawn', type })
  const showShortcuts = () => setDialog({ name: 'shortcuts' })
  const closeDialog = () => setDialog(undefined)

  useShortcuts({
    ...Object.fromEntries(pages.map(({ key, name }) => [key, () => go(pageLink(name))])),
    n: spawn,
    t: switchTheme,
    '?': showShortcuts,
  })

  const place = route.kind === 'entity' ? route.url : route.name
  const waiting = useRequests().requests.length
  // A tab in the background shows how many requests wait.
  useEffect(() => {
    document.title = `${waiting > 0 ? `(${waiting}) ` : ''}${place && `${place} · `}Wakelog`
  }, [waiting, place])

  return (
    <div className="app" data-drawer={drawerAt === route}>
      <header className="phone-bar">
        <IconButton icon={Menu} label="Menu" onClick={() => setDrawerAt(route)} />
        <Logo />
        {waiting > 0 && (
          <a className="badge" href={pageLink('requests')}>
            {count(waiting, 'request')}
          </a>
        )}
      </header>
      <Sidebar route={route} onSpawn={spawn} onHelp={showShortcuts} />
      <div className="scrim" onClick={() => setDrawerAt(undefined)} />
      <main>
        <ConnectionNotice />
        <Boundary key={place}>
          <Content route={route} onSpawn={spawn} />
        </Boundary>
      </main>
      {dialog?.name === 'spawn' && <SpawnDialog type={dialog.type} onClose={closeDialog} />}
      {dialog?.name === 'shortcuts' && <ShortcutsDialog onClose={closeDialog} />}
      <Toasts />
    </div>
  )
}

function Content({ route, onSpawn }: { route: Route; onSpawn: (type?: string) => void }) {
  if (route.kind === 'entity') return <EntityPage {...route} />
  const page = pages.find(({ name }) => name === route.name)
  if (page) return <page.Page onSpawn={onSpawn} />
  return (
    <Empty icon={Compass} title="There is no such page">
      An entity is at <code>#/type/id</code>. <a href="#/">Go to the overview.</a>
    </Empty>
  )
}

function ConnectionNotice() {
  const connection = useConnection()
  const { status, error } = useEntities()
  const { signOut } = use(SessionContext)
  const isRefused = error !== undefined && 'code' in error && error.code === 'UNAUTHORIZED'
  useEffect(() => void (isRefused && signOut()), [isRefused, signOut])

  if (error)
    return (
      <p className="notice" role="status">
        {error.message}
      </p>
    )
  if (connection !== 'reconnecting' && status !== 'reconnecting') return null
  return (
    <p className="notice" role="status">
      <span className="spinner" /> The connection is lost. Reconnecting; nothing will be missed.
    </p>
  )
}
