/** Context entries: texts that every model call is shown until the entity removes them. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { checkName } from '../../../protocol/limits.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import { toJson } from '../../../protocol/values.js'
import { clone, sameJson, textOf, type JsonObject } from '../../../support/json.js'
import type { AgentParts } from '../run.js'

/** What `ctx.insertContext` takes. */
export interface ContextEntryInput {
  /** What kind of entry it is. The model sees it as a tag around the content. */
  name: string
  content: string
  attrs?: Record<string, string | number | boolean>
}

/** A context entry as it is kept. */
export interface ContextEntry {
  id: string
  name: string
  content: string
  attrs: JsonObject
  timestamp: string
}

const type = timelineTypes.contextInserted

export function listEntries({ journal }: AgentParts): ContextEntry[] {
  const rows = [...journal.scope.rows(type).values()] as unknown as Timeline['contextInserted'][]
  return rows.map(({ key, ...entry }) => ({ id: key, ...clone(entry) }))
}

export function insertEntry(
  { journal, host }: AgentParts,
  id: string,
  given: ContextEntryInput,
): void {
  const key = checkName('The id of a context entry', id, host.limits)
  const name = checkName(`The name of the context entry ${quote(id)}`, given?.name, host.limits)
  const { content, attrs = {} } = given
  if (typeof content !== 'string') {
    const message = `The content of the context entry ${quote(id)} is ${quote(content)}. Give a string.`
    throw new WakelogError('INVALID_VALUE', message)
  }

  const fields = { key, name, content, attrs }
  const entry = toJson(fields, 'The context entry', host.limits) as JsonObject
  const { timestamp: _before, ...current } = journal.scope.get(type, key) ?? {}
  if (sameJson(current, entry)) return
  const timestamp = new Date(host.clock.now()).toISOString()
  journal.add({ kind: 'write', type, key, value: { ...entry, timestamp } })
}

export function removeEntry({ journal, host }: AgentParts, key: string): void {
  const entry = journal.scope.get(type, key)
  if (!entry) return
  const value = { key, name: entry.name, timestamp: new Date(host.clock.now()).toISOString() }
  journal.add({ kind: 'write', type, key })
  journal.add({ kind: 'write', type: timelineTypes.contextRemoved, key, value })
}

/** Renders the entries as XML tags, escaped so that no content or attribute can close its tag. */
export function showEntries(view: View): string {
  const word = (text: string) => text.replace(/[^\w-]/g, '_')
  const entries = [...view.timeline('contextInserted').values()].map(({ name, content, attrs }) => {
    const tag = word(name)
    const attributes = Object.entries(attrs).map(
      ([key, value]) =>
        ` ${word(key)}="${textOf(value).replaceAll('"', '&quot;').replaceAll('<', '&lt;')}"`,
    )
    return `<${tag}${attributes.join('')}>\n${content.replaceAll(`</${tag}`, `&lt;/${tag}`)}\n</${tag}>`
  })
  return entries.join('\n\n')
}
