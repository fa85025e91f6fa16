import OpenAI from 'openai'
import { isObject } from '../../../../support/json.js'
import type { DocumentPart, ImagePart } from '../../../../protocol/log/models.js'
import { effortOf, refuses, sdkOptions, type Connection, type ModelRequest } from '../provider.js'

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
export function createClient({ apiKey, baseUrl, fetch }: Connection, isOpenAi: boolean): OpenAI {
  return new Client({
    apiKey: apiKey ?? 'none',
    adminAPIKey: null,
    baseURL: baseUrl,
    fetch,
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

export function toEffort(request: ModelRequest): 'none' | 'low' | 'medium' | 'high' | undefined {
  const { thinking, thinkingOff } = request
  if (refuses(request, 'thinking')) return undefined
  if (thinkingOff) return refuses(request, 'thinkingOff') ? undefined : 'none'
  return thinking && effortOf(thinking)
}
