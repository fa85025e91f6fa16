import { ChevronRight, Search } from 'lucide-react'
import { useEffect, useRef, useState, type ComponentProps, type KeyboardEvent } from 'react'
import type { EntityInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { Known } from '../parts/empty.js'
import { EntityName } from '../parts/entity-name.js'
import { focusPage } from '../parts/focus.js'
import { StatusDot } from '../parts/status.js'
import { toast } from '../parts/toasts.js'
import { useFetched } from '../parts/use-fetched.js'
import { entityLink, go, type Route } from '../route.js'
import { useShortcuts } from './shortcuts.js'
import { readTree, soleMatch, type Choices, type TreeRow } from './tree-rows.js'

const TYPING_MS = 150

export function Tree({ route }: { route: Route }) {
  const client = useAgentsClient()
  const { url: selected, tab } = route.kind === 'entity' ? route : {}
  const [typed, setTyped] = useState('')
  const search = useSettled(typed.trim())
  const [toggled, setToggled] = useState<Choices['toggled']>({})
  const [pages, setPages] = useState<Choices['pages']>({})
  const choices = { search, selected, toggled, pages }
  const { value, ...fetched } = useFetched(
    async () => ({ search, rows: await readTree(client, choices) }),
    // No index serves a search.
    { version: JSON.stringify(choices), everyMs: search ? 3000 : 1000 },
  )
  const rows = value?.rows ?? []
  const isCurrent = value?.search === typed.trim()
  const toggle = (url: string, isOpen: boolean) => setToggled({ ...toggled, [url]: isOpen })

  const field = useRef<HTMLInputElement>(null)
  const list = useRef<HTMLDivElement>(null)
  useShortcuts({ '/': () => field.current?.focus() })

  /** The search field is the row before the first. */
  function focus(index: number): void {
    const items = list.current?.querySelectorAll<HTMLElement>('[role=treeitem]')
    ;(index < 0 ? field.current : items?.[index])?.focus()
  }

  /** The rows may still be those of an earlier search, so the server is asked. */
  async function openMatch(): Promise<void> {
    const url = await soleMatch(client, typed.trim())
    if (field.current?.value !== typed) return
    if (!url) return isCurrent ? focus(0) : undefined
    go(entityLink(url, tab))
    focusPage()
  }

  function onKeyDown(event: KeyboardEvent, index: number): void {
    const row = rows[index]
    const parent = rows.findIndex(({ entity }) => entity?.url === row?.branch)

    if (event.key === 'ArrowDown') focus(index + 1)
    else if (event.key === 'ArrowUp') focus(index - 1)
    else if (row?.entity && event.key === 'ArrowRight') toggle(row.entity.url, true)
    else if (row && event.key === 'ArrowLeft') {
      if (row.entity && row.isOpen) toggle(row.entity.url, false)
      else if (parent >= 0) focus(parent)
    } else if (!row && event.key === 'Enter' && typed.trim()) openMatch().catch(toast)
    else return
    event.preventDefault()
  }

  const selectedAt = rows.findIndex(({ entity }) => selected && entity?.url === selected)
  function rowOf({ entity, branch, depth, isOpen }: TreeRow, index: number) {
    const item = {
      className: 'side-row',
      role: 'treeitem',
      'aria-level': depth + 1,
      'aria-selected': index === selectedAt,
      tabIndex: index === Math.max(0, selectedAt) ? 0 : -1,
      style: { marginLeft: depth * 14 },
      onKeyDown: (event: KeyboardEvent) => onKeyDown(event, index),
    }
    if (!entity) {
      const showMore = () => setPages({ ...pages, [branch]: (pages[branch] ?? 1) + 1 })
      return (
        <button key={branch} {...item} onClick={showMore}>
          {search ? 'Search on' : 'Show more'}
        </button>
      )
    }
    return (
      <Row
        key={`${branch} ${entity.url}`}
        {...item}
        entity={entity}
        href={entityLink(entity.url, tab)}
        aria-expanded={isOpen}
        onTwist={isOpen === undefined ? undefined : () => toggle(entity.url, !isOpen)}
      />
    )
  }

  return (
    <>
      <label className="search">
        <Search />
        <input
          ref={field}
          type="search"
          placeholder="Search entities"
          aria-label="Search entities"
          value={typed}
          onChange={(event) => setTyped(event.target.value)}
          onKeyDown={(event) => onKeyDown(event, -1)}
        />
        <kbd>/</kbd>
      </label>

      <div className="tree">
        {rows.length > 0 && (
          <div ref={list} role="tree" aria-label="Entities" aria-busy={!isCurrent}>
            {rows.map(rowOf)}
          </div>
        )}
        <Known from={fetched}>
          {rows.length === 0 && isCurrent && (
            <p className="quiet">
              {search
                ? 'No URL, status or tag matches.'
                : 'Entities appear here as they are spawned.'}
            </p>
          )}
        </Known>
      </div>
    </>
  )
}

function Row(props: ComponentProps<'a'> & { entity: EntityInfo; onTwist?: () => void }) {
  const { entity, onTwist, ...link } = props
  return (
    <a {...link} title={`${entity.url} is ${entity.status}`} aria-label={entity.url}>
      <StatusDot status={entity.status} />
      <EntityName url={entity.url} />
      {onTwist && (
        <span
          className="twisty"
          onClick={(event) => {
            event.preventDefault()
            onTwist()
          }}
        >
          <ChevronRight />
        </span>
      )}
    </a>
  )
}

/** What was typed, once the typing has paused. */
function useSettled(text: string): string {
  const [settled, setSettled] = useState(text)
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_MS)
    return () => clearTimeout(timer)
  }, [text])
  return settled
}
