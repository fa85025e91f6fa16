/** Parses `SKILL.md`, tolerating the mistakes that are common in hand-written front matter. */
import { messageOf } from '../../protocol/errors.js'
import { recordOf } from '../../support/json.js'
import { refusal } from '../tools/calls.js'
import { withLineEnds } from '../tools/encodings.js'
import { oneLine } from '../tools/text.js'

export interface SkillFile {
  name?: string
  description?: string
  body: string
}

/** A file with no front matter is described by its first paragraph. */
export async function parseSkillFile(content: string): Promise<SkillFile> {
  const text = withLineEnds(content, '\n').replace(/^\s+/, '')
  const [opening] = /^---[^\S\n]*\n/.exec(text) ?? []
  const rest = text.slice(opening?.length)
  const closing = opening && /^(---|\.\.\.)[^\S\n]*$/m.exec(rest)
  if (opening && !closing) throw refusal('Its front matter has no closing "---" line.')

  const fields = closing ? await parseFields(rest.slice(0, closing.index)) : {}
  const body = (closing ? rest.slice(closing.index + closing[0].length) : rest).trim()
  const [paragraph = ''] = body
    .replace(/^#.*$/gm, '')
    .trim()
    .split(/\n\s*\n/)
  return {
    name: fieldOf(fields, 'name'),
    description: fieldOf(fields, 'description') ?? (oneLine(paragraph) || undefined),
    body,
  }
}

function fieldOf(fields: Record<string, unknown>, name: string): string | undefined {
  const [, value] = Object.entries(fields).find(([key]) => key.toLowerCase() === name) ?? []
  return (typeof value === 'string' && oneLine(value)) || undefined
}

/** A name or a description with no quotes, and the indented lines that continue it. */
const PLAIN_FIELD = /^(name|description)[^\S\n]*:[^\S\n]*([^\s"'>|].*(?:\n[^\S\n]+\S.*)*)/gim

async function parseFields(source: string): Promise<Record<string, unknown>> {
  const { parse } = await import('yaml')
  // Prose such as "Use when: ..." or "Fix #7" is meant as text, though YAML would not take it so.
  const mended = source
    .replace(/^[^\S\n]+/gm, (indent) => indent.replaceAll('\t', '  ').replace(/\s/g, ' '))
    .replace(/^([\w-]+):\u00a0/gm, '$1: ')
    .replace(PLAIN_FIELD, (_, key: string, value: string) => {
      const text = key.toLowerCase() === 'name' ? value.replace(/\s+#.*/, '') : value
      return `${key}: ${JSON.stringify(text)}`
    })
  try {
    return recordOf(parse(mended, { schema: 'failsafe', logLevel: 'error' }))
  } catch (error) {
    throw refusal(`Its front matter is not YAML: ${messageOf(error).split(' at line')[0]}.`)
  }
}
