/**
 * A press goes only to the control that it was meant for. One guard watches the whole page, so a
 * button needs nothing of its own. One that acts on a changing subject takes that as its `key`.
 */

/** Longer than a double click, and than it takes to see a change and hold back a finger. */
const SETTLE_MS = 700

/** What acts at once when it is pressed. */
const ACTS = 'button, .check'
/** What somebody may be about to press. */
const TARGETS = `${ACTS}, a, summary, input, select, textarea`

interface Place {
  control: Element
  /** A button with another label is another control, even if React has kept its element. */
  label: string | null
  box: DOMRect
}

export function guardClicks(): void {
  holdArrivals()
  dropSecondClicks()
  dropSecondKeys()
}

/** A control that comes to be under the pointer, or where another just was, takes no click at first. */
function holdArrivals(): void {
  let places = survey()
  let pointer: DOMRect | undefined
  const vacated = new Set<Place>()
  const holds = new WeakMap<Element, Place>()

  function hold(place: Place): void {
    const { control } = place
    holds.set(control, place)
    control.toggleAttribute('data-settling', true)
    onceSettled(() => holds.get(control) === place && control.removeAttribute('data-settling'))
  }

  function compare(): void {
    const before = places
    places = survey()
    const left = [...before.values()].filter((place) => !isAmong(places, place))
    for (const place of left) vacated.add(place)
    if (left.length > 0) onceSettled(() => left.forEach((place) => vacated.delete(place)))

    for (const place of places.values()) {
      if (isAmong(before, place) || !place.control.matches(ACTS)) continue
      const isUnderPointer = pointer !== undefined && overlap(pointer, place.box)
      const replaces = (other: Place) => !isSame(other, place) && overlap(other.box, place.box)
      if (isUnderPointer || [...vacated].some(replaces)) hold(place)
    }
  }

  // An observer runs before the next input does, so no click can fall between a change and its hold.
  new MutationObserver(compare).observe(document.body, {
    subtree: true,
    childList: true,
    characterData: true,
    attributeFilter: ['open', 'aria-label', 'data-drawer'],
  })
  // What the user moves is no surprise to them.
  for (const type of ['scroll', 'resize', 'transitionend'])
    addEventListener(type, () => (places = survey()), true)
  for (const type of ['pointermove', 'pointerdown'] as const)
    addEventListener(type, ({ x, y }) => (pointer = new DOMRect(x, y, 1, 1)), true)
}

/** The controls that are in view. */
function survey(): Map<Element, Place> {
  const view = new DOMRect(0, 0, innerWidth, innerHeight)
  const places = new Map<Element, Place>()
  for (const control of document.querySelectorAll(TARGETS)) {
    const box = control.getBoundingClientRect()
    if (overlap(box, view))
      places.set(control, { control, box, label: control.ariaLabel ?? control.textContent })
  }
  return places
}

function isAmong(places: Map<Element, Place>, place: Place): boolean {
  const found = places.get(place.control)
  if (!found || !isSame(found, place)) return false
  return Math.hypot(found.box.x - place.box.x, found.box.y - place.box.y) < 2
}

const isSame = (a: Place, b: Place) => a.control === b.control && a.label === b.label

const overlap = (a: DOMRect, b: DOMRect) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom

/** The time counts from the next frame, since a change that is not drawn has not been seen. */
function onceSettled(then: () => unknown): void {
  requestAnimationFrame(() => setTimeout(then, SETTLE_MS))
}

/** The rest of a double click neither acts, nor moves the focus from where its first click put it. */
function dropSecondClicks(): void {
  let beganOnControl = false
  function check(event: MouseEvent): void {
    const isOnControl = event.target instanceof Element && event.target.closest(ACTS) !== null
    if (event.detail === 1) beganOnControl = isOnControl
    else if (event.detail > 1 && (beganOnControl || isOnControl)) drop(event)
  }
  addEventListener('mousedown', check, true)
  addEventListener('click', check, true)
}

/** Enter or Space that is held or hit twice acts once, wherever the focus then goes. */
function dropSecondKeys(): void {
  let last: KeyboardEvent | undefined
  function check(event: KeyboardEvent): void {
    const { key, target, repeat, timeStamp, ctrlKey, metaKey } = event
    const isAgain = last?.key === key && (repeat || timeStamp - last.timeStamp < SETTLE_MS)
    const acts =
      ctrlKey || metaKey || (target instanceof Element && target.matches('button, input'))
    if (isAgain && (acts || target !== last?.target)) drop(event)
    else last = key === 'Enter' || key === ' ' ? event : undefined
  }
  addEventListener('keydown', check, true)
  for (const type of ['input', 'pointerdown'])
    addEventListener(type, () => (last = undefined), true)
}

function drop(event: Event): void {
  event.preventDefault()
  event.stopImmediatePropagation()
}
