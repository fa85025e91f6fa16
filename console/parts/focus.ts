/**
 * The focus always has a place. When its control goes, it moves to the page's home: the first field
 * within `data-home`. With none it is parked nearby, where letters are no shortcuts, until one appears.
 * It never moves on to a button, which the next key would press.
 */

const FIELDS = 'textarea, input:not([hidden]), select'
const CONTROLS = `${FIELDS}, button`

export function keepFocus(): void {
  /** What has the focus, and its ancestors from the nearest on. */
  let trail: HTMLElement[] = []

  function follow(element: Element | null): void {
    trail = []
    for (let each = element; each instanceof HTMLElement; each = each.parentElement)
      trail.push(each)
  }

  function mend(): void {
    const [last] = trail
    if (last?.isConnected && last.matches('[data-parked]')) focusHome()
    if (!last || (last.isConnected && !last.matches(':disabled'))) return
    // A link that goes has led to another page, and nobody expects to type on there.
    const wasAtWork = last.matches(`${CONTROLS}, [data-parked]`)
    if (wasAtWork && focusHome()) return

    const main = document.querySelector('main')
    const nearest = trail.slice(1).find(({ isConnected }) => isConnected)
    const place = nearest?.contains(main) ? main : nearest
    if (place) rest(place, { isParked: wasAtWork })
  }

  addEventListener('focusin', () => follow(document.activeElement))
  addEventListener('pointerdown', ({ target }) => {
    document.querySelector<HTMLElement>('[data-parked]')?.blur()
    // Safari gives no focus to a button that is clicked.
    if (target instanceof Element) follow(target.closest(`${CONTROLS}, a`))
  })
  new MutationObserver(mend).observe(document.body, {
    subtree: true,
    childList: true,
    attributeFilter: ['disabled'],
  })
}

/** Says whether the home has taken the focus. On a touch screen it does not, as a keyboard would rise. */
export function focusHome(): boolean {
  if (matchMedia('(pointer: coarse)').matches) return false
  const field = document.querySelector('[data-home]')?.querySelector<HTMLElement>(FIELDS)
  field?.focus()
  return field === document.activeElement
}

/** For a page that has just opened: shortcuts work, and Tab goes on from its start. */
export function focusPage(): void {
  const main = document.querySelector('main')
  if (main) rest(main, { isParked: false })
}

/** Whether a key that is pressed here is text, or the rest of what was being typed. */
export function isTyping(target: Element): boolean {
  const isBusy = target.closest(':is(button, form)[aria-busy=true]') !== null
  return isBusy || target.matches('input:not([type=range]), textarea, select, [data-parked]')
}

/** An element that could always take the focus would take it from the scrolling areas inside it. */
function rest(place: HTMLElement, { isParked }: { isParked: boolean }): void {
  function leave(): void {
    // The window may have lost the focus, or the element be on its way out of the page.
    if (document.activeElement === place || !place.isConnected) return
    for (const name of ['tabindex', 'data-parked']) place.removeAttribute(name)
  }
  place.tabIndex = -1
  place.toggleAttribute('data-parked', isParked)
  place.onblur = () => queueMicrotask(leave)
  place.focus({ preventScroll: true })
}
