/** Long tool results stay out of the prompt until the model asks for them. */
import { quote } from '../../../protocol/errors.js'
import { head } from '../../../support/head.js'
import { isObject, tryParseJson } from '../../../support/json.js'
import type { OffloadOptions } from '../config.js'
import type { AgentParts, Run } from '../run.js'
import type { AgentTool } from '../tools/tool.js'
import type { MessageRow } from './conversation.js'

export const FETCH_DATA = 'fetch_data'

const PAGE = 50_000

/** The preview that the model is shown in place of a text, or undefined if the text is short enough. */
export async function previewOf(
  { thresholdBytes = 2048, previewChars = 500, summarize }: OffloadOptions,
  ref: string,
  toolName: string,
  text: string,
): Promise<string | undefined> {
  const bytes = new TextEncoder().encode(text).length
  if (bytes <= thresholdBytes) return undefined

  const own = await Promise.resolve()
    .then(() => summarize?.({ toolName, text }))
    .catch(() => undefined)
  const preview = typeof own === 'string' ? own : head(outline(text), previewChars)
  return `${preview}\n[This is a preview of ${bytes} bytes. To read them, call ${FETCH_DATA} with the ref "${ref}".]`
}

/** What the stream keeps of an offloaded result: a file reference if possible, or else the text. */
export async function offloadText(
  { session, host }: Run,
  text: string,
): Promise<MessageRow['offloaded']> {
  const isLong = text.length > host.limits.inlineLength
  const file = isLong && (await session.saveText(text).catch(() => undefined))
  return file ? { file } : text
}

function outline(text: string): string {
  const value = tryParseJson(text)
  if (Array.isArray(value)) {
    return `A JSON array of ${value.length} items. The first: ${JSON.stringify(value[0])}`
  }
  if (!isObject(value)) return text
  const fields = Object.entries(value).map(
    ([key, each]) => `${JSON.stringify(key)}: ${shape(each)}`,
  )
  return `A JSON object with ${fields.length} keys: { ${fields.join(', ')} }`
}

function shape(value: unknown): string {
  if (Array.isArray(value)) return `[${value.length} items]`
  return isObject(value) ? `{${Object.keys(value).length} keys}` : quote(value)
}

/** The tool reads only this entity's conversation, so a ref cannot reach another entity's data. */
export function fetchDataTool({
  session,
}: AgentParts): AgentTool<{ ref: string; offset?: number }> {
  return {
    name: FETCH_DATA,
    description: `Reads a tool result of which you were shown a preview, ${PAGE} characters at a time.`,
    parameters: {
      type: 'object',
      properties: {
        ref: { type: 'string' },
        offset: { type: 'integer', minimum: 0, description: 'The character to start from.' },
      },
      required: ['ref'],
    },
    retrySafe: true,
    concurrencySafe: true,

    async execute(_id, { ref, offset = 0 }) {
      const stored = session.view.timeline('modelMessages').get(ref)?.offloaded
      const text = typeof stored === 'object' ? await session.readFile(stored.file, 'utf8') : stored
      if (typeof text !== 'string') {
        throw new Error(`This conversation has no data under the ref ${quote(ref)}, or no longer.`)
      }
      const page = head(text.slice(offset), PAGE)
      const next = offset + page.length
      return next < text.length ? `${page}\n[There is more from the offset ${next}.]` : page
    },
  }
}
