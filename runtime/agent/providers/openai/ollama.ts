/** Ollama silently truncates a long prompt, so its own API is asked for a model's real window. */
import { isObject, recordOf } from '../../../../support/json.js'
import type { ModelProfile } from '../profiles.js'
import type { Connection } from '../provider.js'

/** What Ollama gives a model on a machine with little video memory. */
const SMALLEST_DEFAULT_WINDOW = 4096

/** Ollama's own limit for loading a model. */
const LOADING_MS = 300_000

/** Ollama ignores `tool_choice`. */
export const ollamaProfile: ModelProfile = {
  truncates: true,
  refuses: ['forcedToolChoice', 'toolChoiceNone'],
}

/** Throws if the server cannot be reached. */
export async function fetchOllamaProfile(
  model: string,
  { baseUrl, apiKey, fetch: send = fetch }: Connection,
  cancel: AbortSignal,
): Promise<ModelProfile> {
  const signal = AbortSignal.any([cancel, AbortSignal.timeout(LOADING_MS)])

  async function ask(path: string, body?: object): Promise<Record<string, unknown>> {
    const response = await send(`${baseUrl.replace(/(\/v1)?\/*$/, '')}/api/${path}`, {
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
      headers: apiKey ? { authorization: `Bearer ${apiKey}` } : {},
      signal,
    })
    if (response.status >= 500) throw new Error(`Ollama answered ${response.status}.`)
    return recordOf(await response.json().catch(() => undefined))
  }

  /** Only a model that is loaded has a window. The one that it was trained with is often far larger. */
  async function windowInUse(): Promise<number | undefined> {
    const { models } = await ask('ps')
    const loaded = (Array.isArray(models) ? models : [])
      .filter(isObject)
      .find(({ name }) => name === model || name === `${model}:latest`)
    return Number(loaded?.context_length) || undefined
  }

  const { capabilities, parameters, remote_host } = await ask('show', { model })
  const isBlind = Array.isArray(capabilities) && !capabilities.includes('vision')
  const refuses = [...(ollamaProfile.refuses ?? []), ...(isBlind ? ['images' as const] : [])]
  if (remote_host) return { refuses }

  const contextWindow =
    (await windowInUse()) ??
    // A request with no prompt only loads the model.
    (await ask('generate', { model, stream: false }).then(windowInUse)) ??
    Number(/^num_ctx\s+(\d+)/m.exec(String(parameters))?.[1] ?? SMALLEST_DEFAULT_WINDOW)
  return { contextWindow, refuses }
}
