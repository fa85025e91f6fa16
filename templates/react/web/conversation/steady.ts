/** A page that changes by itself must not take a click for the wrong button, or drop the focus. */
import { useCallback, type RefCallback } from 'react'

/** Longer than it takes to see a change and hold back a finger. */
const SETTLE_MS = 600

/** Gives a ref for an element, whose buttons it guards. */
export function useSteadyControls<Root extends HTMLElement>(): RefCallback<Root> {
  return useCallback((root: Root) => {
    const ending = new AbortController()
    const options = { capture: true, signal: ending.signal }
    const held = new Map<Element, number>()
    let pointer = { x: -1, y: -1 }
    let focused: Element | null = null
    let beganOnButton = false
    let places = measure(root)

    /** A button that has come under the pointer waits. A finger has no place, so `.careful` ones always do. */
    function holdArrivals(): void {
      const before = places
      places = measure(root)
      for (const [button, { left, right, top, bottom }] of places) {
        const was = before.get(button)
        if (was && Math.hypot(was.left - left, was.top - top) < 2) continue
        const { x, y } = pointer
        const isAimedAt = x >= left && x <= right && y >= top && y <= bottom
        if (!isAimedAt && !button.matches('.careful')) continue
        clearTimeout(held.get(button))
        button.ariaDisabled = 'true'
        const release = () => ((button.ariaDisabled = null), held.delete(button))
        held.set(button, window.setTimeout(release, SETTLE_MS))
      }
    }

    /** The rest of a double click neither acts nor moves the focus. */
    function checkPress(event: MouseEvent): void {
      const button = event.target instanceof Element ? event.target.closest('button') : null
      if (event.detail === 1) beganOnButton = button !== null
      const isStray = event.detail > 1 ? beganOnButton || button : button && held.has(button)
      if (!isStray) return
      event.preventDefault()
      event.stopPropagation()
    }

    const observer = new MutationObserver(() => {
      holdArrivals()
      // On a phone, focus in the composer would bring up the keyboard.
      const home = matchMedia('(pointer: coarse)').matches ? '.scroller' : '.composer textarea'
      if (focused?.isConnected === false && document.activeElement === document.body)
        root.querySelector<HTMLElement>(home)?.focus()
    })
    observer.observe(root, { subtree: true, childList: true, characterData: true })
    root.addEventListener('mousedown', checkPress, options)
    root.addEventListener('click', checkPress, options)
    root.addEventListener('focusin', () => (focused = document.activeElement), options)
    root.addEventListener('pointermove', ({ x, y }) => (pointer = { x, y }), options)
    root.addEventListener('scroll', () => (places = measure(root)), options)
    return () => (ending.abort(), observer.disconnect())
  }, [])
}

function measure(root: Element): Map<Element, DOMRect> {
  const buttons = [...root.querySelectorAll('button')]
  return new Map(buttons.map((button) => [button, button.getBoundingClientRect()]))
}
