import { isObject } from '../support/json.js'
const LENGTH = 60

const COURTESY =
  /^((hi|hello|hey)( there| horton)?[,.!:]+ |(horton[,:] )|please,? |(can|could|would) you )+(?=\S)/i

/** A short title from the first sentence of a message. It costs no model call. */
export function titleOf(payload: unknown): string | undefined {
  const said = wordsIn(payload).slice(0, 2000)
  const line = said
    .replace(/```[^]*?(```|$)/g, '\n')
    .split('\n')
    .map((each) => each.replace(/^[\s#>*-]+|`|\*\*/g, '').replace(/[\s\p{Cc}]+/gu, ' '))
    .map((each) => each.trim().replace(COURTESY, ''))
    .find((each) => /[\p{L}\p{N}]/u.test(each))
  if (!line) return undefined

  const [sentence = line] = line.split(/(?<=.{12})(?:[.!?](?= |$)|[。！？])/u)
  const characters = [...sentence.replace(/^\p{Ll}+(?= |$)/u, capitalised)]
  if (characters.length <= LENGTH) return characters.join('').toWellFormed()
  const start = characters.slice(0, LENGTH - 1).join('')
  return `${start.replace(/(?<=.{30}) \S*$/u, '').toWellFormed()}…`
}

function capitalised(word: string): string {
  return word.replace(/^./u, (first) => first.toUpperCase())
}

function wordsIn(payload: unknown): string {
  if (typeof payload === 'string') return payload
  if (Array.isArray(payload)) return payload.map(wordsIn).join('\n')
  if (!isObject(payload) || 'mimeType' in payload) return ''
  return wordsIn(payload.text ?? payload.content ?? Object.values(payload))
}
