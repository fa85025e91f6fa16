import { StrictMode } from 'react'
import { AgentsProvider } from 'wakelog/react'
import { count } from '../support/runtimes.js'

export const counter = (ctx) => count(ctx)

export const textOf = (section) =>
  section.kind === 'user_message'
    ? `${section.text} (${section.status})`
    : section.items.map(({ text }) => text).join('') || String(section.result)

export const under = (client, children) => (
  <StrictMode>
    <AgentsProvider client={client}>{children}</AgentsProvider>
  </StrictMode>
)

/** Keeps what a hook gives in each render. */
export function probe(useHook) {
  const seen = []
  function Probe(props) {
    seen.push(useHook(props))
    return null
  }
  return { Probe, seen, last: () => seen.at(-1), said: () => seen.at(-1)?.sections.map(textOf) }
}
