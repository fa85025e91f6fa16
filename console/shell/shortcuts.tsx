import { useEffect, useEffectEvent } from 'react'
import { Dialog } from '../parts/dialog.js'
import { focusPage, isTyping } from '../parts/focus.js'
import { DescriptionList, type Term } from '../parts/page.js'

/** Single keys, which work while nothing is being typed and no dialog is open. */
export function useShortcuts(actions: Record<string, () => void>): void {
  const onKeyDown = useEffectEvent((event: KeyboardEvent) => {
    const { key, target, ctrlKey, metaKey, altKey } = event
    if (ctrlKey || metaKey || altKey || document.querySelector('dialog[open]')) return
    if (target instanceof HTMLElement && isTyping(target)) {
      if (key === 'Escape') target.blur()
    } else if (Object.hasOwn(actions, key)) {
      const { hash } = location
      event.preventDefault()
      actions[key]?.()
      // What has the focus may be about to go, and the next key should be a shortcut too.
      if (location.hash !== hash) focusPage()
    }
  })

  useEffect(() => {
    addEventListener('keydown', onKeyDown)
    return () => removeEventListener('keydown', onKeyDown)
  }, [])
}

const shortcuts = [
  [['/'], 'Search the entities'],
  [['↑', '↓', '←', '→'], 'Move in the tree'],
  [['n'], 'Spawn an entity'],
  [['o', 'r', 's', 'f', 'p'], 'Overview, requests, schedules, failures, MCP'],
  [['1', '2', '3', '4', '5'], "An entity's tabs"],
  [['m'], 'Write a message'],
  [['Ctrl', 'Enter'], 'Steer the run with the message'],
  [['Esc'], 'Leave a field or a dialog, so that these keys work'],
  [['t'], 'Switch the theme'],
  [['?'], 'This list'],
] as const

export function ShortcutsDialog({ onClose }: { onClose: () => void }) {
  const kbd = (key: string) => <kbd key={key}>{key}</kbd>
  const terms = shortcuts.map(([keys, meaning]): Term => [meaning, keys.map(kbd)])
  return (
    <Dialog title="Keyboard" onClose={onClose}>
      <DescriptionList className="shortcuts" terms={terms} />
    </Dialog>
  )
}
