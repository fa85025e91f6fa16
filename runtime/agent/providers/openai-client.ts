import OpenAI from 'openai'
import type { ImagePart, TextPart } from '../../../protocol/models.js'
import type { Connection } from './provider.js'

/** The SDK would fall back on `OPENAI_API_KEY`, which must never reach some other service. */
export function createClient({ apiKey, baseUrl }: Connection, isOpenAi: boolean): OpenAI {
  return new OpenAI({
    apiKey: apiKey ?? 'none',
    adminAPIKey: null,
    baseURL: baseUrl,
    maxRetries: 0,
    ...(apiKey ? {} : { defaultHeaders: { Authorization: null } }),
    ...(isOpenAi ? {} : { organization: null, project: null }),
  })
}

export function dataUrl({ mimeType, data }: ImagePart): string {
  return `data:${mimeType};base64,${data}`
}

/** Neither of OpenAI's formats has a flag for a failed call, so the text says it. */
export function resultText(content: (TextPart | ImagePart)[], isError: boolean): string {
  const text = content.flatMap((part) => (part.type === 'text' ? part.text : [])).join('\n')
  return isError ? `Error: ${text}` : text
}
