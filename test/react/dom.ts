import { JSDOM } from 'jsdom'
import { beforeEach, expect, onTestFinished, vi } from 'vitest'

// The server and the client keep Node's other globals. The page is hidden, like a background tab.
const { window } = new JSDOM('', { url: 'http://localhost' })
Object.assign(globalThis, { window, document: window.document })
globalThis.navigator ??= window.navigator

const { localStorage } = window
// `afterEach` would run while the test's pages are still open, and may write.
beforeEach(() => localStorage.clear())

const { createRoot } = await import('react-dom/client')

/** Renders until the test ends. Anything that React complains of fails the test. */
export function mount(element) {
  const complaints = vi.spyOn(console, 'error')
  const container = document.createElement('div')
  const root = createRoot(container)
  root.render(element)
  onTestFinished(() => {
    root.unmount()
    const { calls } = complaints.mock
    complaints.mockRestore()
    expect(calls).toEqual([])
  })

  return {
    container,
    render: (next) => root.render(next),
    texts: (selector) => [...container.querySelectorAll(selector)].map((each) => each.textContent),
  }
}
