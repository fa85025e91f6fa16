import type { FinishReason } from './provider.js'

const finishReasons: [wording: RegExp, reason: FinishReason][] = [
  [/^(stop|stop_sequence|eos|eos_token|end|end_turn|complete)$/i, 'stop'],
  [/^(tool_calls?|tool_use|function_call)$/i, 'tool_calls'],
  [/^(length|model_length|max_tokens)$/i, 'length'],
  [/^(content_filter|refusal|safety|sensitive|recitation|prohibited_content)/i, 'refusal'],
]

/** Maps a service's finish reason to ours. Returns undefined for an unknown one. */
export function toFinishReason(ending: string): FinishReason | undefined {
  return finishReasons.find(([wording]) => wording.test(ending))?.[1]
}
