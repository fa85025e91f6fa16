import {
  checkTools,
  checkTurns,
  demand,
  halves,
  textIn,
} from '../../../../support/model-server/rules.js'

/** Google documents this in place of a signature, for a call that Gemini did not make. */
const NO_SIGNATURE = 'skip_thought_signature_validator'

/** Google's streamGenerateContent. */
export const gemini = {
  endingEvents: 1,

  error: (code, message) => ({ error: { code, message, status: 'UNKNOWN' } }),

  read({ body, path, headers }, issued) {
    demand(/^\/models\/.+:streamGenerateContent\?alt=sse$/.test(path), `No such method: ${path}`)
    demand(headers['x-goog-api-key'], 'There is no API key')
    checkTools(
      body.tools?.[0].functionDeclarations.map(({ name, parameters, parametersJsonSchema }) => ({
        name,
        parameters: parametersJsonSchema ?? parameters ?? { type: 'object' },
      })),
    )

    const hasBoth = body.tools && body.generationConfig?.responseMimeType
    demand(
      !hasBoth || path.includes('gemini-3'),
      'Function calling with a response mime type is unsupported',
    )

    let calls = []
    const turns = body.contents.flatMap(({ role, parts }, index) => {
      demand(parts.length > 0, 'A content with no parts')
      const ofKind = (kind) => parts.filter((part) => part[kind])
      for (const { thoughtSignature: signature } of ofKind('thoughtSignature')) {
        demand(issued.has(signature) || signature === NO_SIGNATURE, 'A signature is corrupted')
      }
      if (role === 'model') {
        const [first] = ofKind('functionCall')
        const needsSignature = first && path.includes('gemini-3')
        demand(!needsSignature || first.thoughtSignature, 'A call is missing a thought_signature')
        calls = ofKind('functionCall').map(({ functionCall: { name, args } }, n) => ({
          id: `${index}_${n}`,
          name,
          args,
        }))
        return [{ role: 'assistant', text: textIn(parts.filter(({ thought }) => !thought)), calls }]
      }

      const results = ofKind('functionResponse').map(({ functionResponse }) => functionResponse)
      if (results.length === 0) return [{ role, text: textIn(parts) }]
      const namesOf = (list) => list.map(({ name }) => name).join()
      demand(namesOf(results) === namesOf(calls), 'A turn must have one response for each call')
      return results.map(({ response }, n) => ({
        role: 'tool',
        id: calls[n].id,
        text: response.content ?? response.error,
      }))
    })
    return checkTurns(turns)
  },

  *write({ id, thinking, chunks, calls, stop, raw }, issued) {
    // The count of the candidates' tokens leaves out the thoughts.
    const usageMetadata = {
      promptTokenCount: 10,
      cachedContentTokenCount: 3,
      candidatesTokenCount: 3,
      thoughtsTokenCount: 2,
      totalTokenCount: 15,
    }
    const chunk = (parts, finishReason?) => ({
      candidates: [{ content: { role: 'model', parts }, finishReason }],
      usageMetadata,
    })
    const thoughtSignature = `signature-${id}`
    issued.set(thoughtSignature, true)

    for (const text of thinking ? halves(thinking) : []) yield chunk([{ text, thought: true }])
    for (const text of chunks) yield typeof text === 'function' ? text : chunk([{ text }])
    // The signature comes with the first call, or else with an empty text at the end.
    for (const [index, { name, args }] of calls.entries()) {
      yield chunk([{ functionCall: { name, args }, ...(index === 0 && { thoughtSignature }) }])
    }
    const reason = raw ?? { length: 'MAX_TOKENS', refusal: 'SAFETY' }[stop] ?? 'STOP'
    yield chunk([{ text: '', ...(calls.length === 0 && { thoughtSignature }) }], reason)
  },
}
