import OpenAI from 'openai'
import { isObject } from '../../../protocol/json.js'
import type { DocumentPart, ImagePart, InputPart } from '../../../protocol/models.js'
import { sdkOptions, type Connection, type Thinking } from './provider.js'

/** The SDK keeps only the `error` of a body. Google puts that in a list, and Mistral and vLLM have none. */
class Client extends OpenAI {
  protected override makeStatusError(
    status: number,
    body: unknown,
    text: string | undefined,
    headers: Headers,
  ) {
    const [first] = [body].flat()
    const error = isObject(first) ? (first.error ?? first) : undefined
    return super.makeStatusError(status, { error }, text, headers)
  }
}

/** The SDK would fall back on `OPENAI_API_KEY`, which must never reach some other service. */
export function createClient({ apiKey, baseUrl }: Connection, isOpenAi: boolean): OpenAI {
  return new Client({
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
