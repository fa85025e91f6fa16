import { ChevronRight, Search } from 'lucide-react'
import { useMemo, useRef, useState, type KeyboardEvent } from 'react'
import { useEntities } from 'wakelog/react'
import { EntityName } from '../parts/entity-name.js'
import { usePaging } from '../parts/paging.js'
import { StatusDot } from '../parts/status.js'
import { entityLink, go, type Route } from '../route.js'
import { useShortcuts } from './shortcuts.js'
import { treeRows, type TreeRow } from './tree-rows.js'

export function Tree({ route }: { route: Route }) {
  const { entities, status } = useEntities()
  const [search, setSearch] = useState('')
  const [toggled, setToggled] = useState<ReadonlyMap<string, boolean>>(new Map())
  const { url: selected, tab } = route.kind === 'entity' ? route : {}
  const all = useMemo(
    () => treeRows(entities, { search, selected, toggled }),
    [entities, search, selected, toggled],
  )
  const [rows, more] = usePaging(all)
  const toggle = (url: string, isOpen: boolean) => setToggled(new Map(toggled).set(url, isOpen))

  const field = useRef<HTMLInputElement>(null)
  const list = useRef<HTMLDivElement>(null)
  useShortcuts({ '/': () => field.current?.focus() })

  /** The search field is the row before the first. */
  function onKeyDown(event: KeyboardEvent, index: number): void {
    const row = rows[index]
    const focus = (at: number) =>
      (at < 0 ? field.current : list.current?.querySelectorAll('a')[at])?.focus()
    const parent = rows.findIndex(({ entity }) => entity.url === row?.entity.parent)

    if (event.key === 'ArrowDown') focus(index + 1)
    else if (event.key === 'ArrowUp') focus(index - 1)
    else if (row && event.key === 'ArrowRight') toggle(row.entity.url, true)
    else if (row && event.key === 'ArrowLeft') {
      if (row.isOpen && row.children > 0) toggle(row.entity.url, false)
      else if (parent >= 0) focus(parent)
    } else if (!row && event.key === 'Enter') {
      const match = rows.find(({ isMatch }) => isMatch)
      if (match) go(entityLink(match.entity.url, tab))
      field.current?.blur()
    } else return
    event.preventDefault()
  }

  const selectedAt = rows.findIndex(({ entity }) => entity.url === selected)
  return (
    <>
      <label className="search">
        <Search />
        <input
          ref={field}
          type="search"
          placeholder="Search entities"
          aria-label="Search entities"
          value={search}
          onChange={(event) => setSearch(event.target.value)}
          onKeyDown={(event) => onKeyDown(event, -1)}
        />
        <kbd>/</kbd>
      </label>

      <div className="tree">
        <div ref={list} role="tree" aria-label="Entities">
          {rows.map((row, index) => (
            <Row
              key={row.entity.url}
              row={row}
              href={entityLink(row.entity.url, tab)}
              isSelected={row.entity.url === selected}
              isTabStop={index === Math.max(0, selectedAt)}
              onToggle={() => toggle(row.entity.url, !row.isOpen)}
              onKeyDown={(event) => onKeyDown(event, index)}
            />
          ))}
        </div>
        {more}
        {rows.length === 0 && status !== 'loading' && (
          <p className="quiet">
            {search
              ? 'No URL, status or tag matches.'
              : 'Entities appear here as they are spawned.'}
          </p>
        )}
      </div>
    </>
  )
}

function Row(props: {
  row: TreeRow
  href: string
  isSelected: boolean
  isTabStop: boolean
  onToggle: () => void
  onKeyDown: (event: KeyboardEvent) => void
}) {
  const { entity, depth, children, isOpen } = props.row
  return (
    <a
      className="side-row"
      role="treeitem"
      href={props.href}
      title={`${entity.url} is ${entity.status}`}
      aria-label={entity.url}
      aria-level={depth + 1}
      aria-selected={props.isSelected}
      aria-expanded={children > 0 ? isOpen : undefined}
      tabIndex={props.isTabStop ? 0 : -1}
      style={{ marginLeft: depth * 14 }}
      onKeyDown={props.onKeyDown}
    >
      <StatusDot status={entity.status} />
      <EntityName url={entity.url} />
      {children > 0 && (
        <span
          className="twisty"
          onClick={(event) => {
            event.preventDefault()
            props.onToggle()
          }}
        >
          {children} <ChevronRight />
        </span>
      )}
    </a>
  )
}
