import { isObject } from '../support/json.js'

/** A language model of the AI SDK, version 5 or later, such as `bedrock('…')`. */
export interface LanguageModel {
  readonly specificationVersion: 'v2' | 'v3' | 'v4'
  readonly provider: string
  readonly modelId: string
  doStream(options: never): PromiseLike<{ stream: object }>
}

/** True for a model of any version, so that `stream` can refuse an unsupported one by name. */
export function isLanguageModel(value: unknown): value is LanguageModel {
  return (
    isObject(value) &&
    typeof value.specificationVersion === 'string' &&
    typeof value.doStream === 'function'
  )
}
