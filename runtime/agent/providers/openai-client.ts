import OpenAI from 'openai'
import type { DocumentPart, ImagePart, InputPart } from '../../../protocol/models.js'
import type { Connection, Thinking } from './provider.js'
import { sdkOptions } from './sdk-options.js'

/** The SDK would fall back on `OPENAI_API_KEY`, which must never reach some other service. */
export function createClient({ apiKey, baseUrl }: Connection, isOpenAi: boolean): OpenAI {
  return new OpenAI({
    apiKey: apiKey ?? 'none',
    adminAPIKey: null,
    baseURL: baseUrl,
    ...sdkOptions,
    ...(apiKey ? {} : { defaultHeaders: { Authorization: null } }),
    ...(isOpenAi ? {} : { organization: null, project: null }),
  })
}

export function dataUrl({ mimeType, data }: ImagePart | DocumentPart): string {
  return `data:${mimeType};base64,${data}`
}

export function toFile(part: DocumentPart): { filename: string; file_data: string } {
  return { filename: part.name ?? 'document.pdf', file_data: dataUrl(part) }
}

/** These APIs have no budget for thinking, so one becomes the nearest effort. */
export function toEffort(thinking: Thinking | undefined): 'low' | 'medium' | 'high' | undefined {
  if (typeof thinking !== 'object') return thinking === true ? 'medium' : thinking
  if (thinking.budgetTokens < 4096) return 'low'
  return thinking.budgetTokens < 16_384 ? 'medium' : 'high'
}

/** Neither of OpenAI's formats has a flag for a failed call, so the text says it. */
export function resultText(content: InputPart[], isError: boolean): string {
  const text = content.flatMap((part) => (part.type === 'text' ? part.text : [])).join('\n')
  return isError ? `Error: ${text}` : text
}
