import { describe, expect, test } from 'vitest'

import { packagesOf, startSdkAgent } from './models.js'

/** A service that refuses each request with this in it. */
const refusing =
  (text, message, status = 400) =>
  (request) =>
    JSON.stringify(request.body).includes(text)
      ? { status, message }
      : { thinking: 'Hm.', text: 'Hello.' }

describe.each(packagesOf('bedrock'))('%s', (name) => {
  test('a refused parameter is left out from then on', async () => {
    const script = refusing(
      'temperature',
      "This model doesn't support the temperature field. Remove temperature and try again.",
    )
    const { service, say } = await startSdkAgent(name, script, { temperature: 0.5 })
    expect([(await say('Hi')).text, (await say('Hi')).text]).toEqual(['Hello.', 'Hello.'])
    expect(service.requests).toHaveLength(3)
  })

  test.each([
    'The model returned the following errors: messages.1.content.0: Invalid `signature` in `thinking` block. The block is bound to a different conversation.',
    "This model doesn't support the reasoningContent.reasoningText.signature field. Remove reasoningContent.reasoningText.signature and try again.",
  ])('refused reasoning does not end the conversation: %s', async (message) => {
    const { say } = await startSdkAgent(name, refusing('signature-', message))
    for (const text of ['One', 'Two', 'Three']) expect((await say(text)).text).toBe('Hello.')
  })

  test('a Claude that has no cache is sent no more marks', async () => {
    const message = 'You invoked an unsupported model or your request did not allow prompt caching.'
    const modelId = 'anthropic.claude-3-haiku-20240307-v1:0'
    const { service, say } = await startSdkAgent(name, refusing('cachePoint', message, 403), {
      modelId,
    })
    expect([(await say('Hi')).text, (await say('Hi')).text]).toEqual(['Hello.', 'Hello.'])
    expect(service.requests).toHaveLength(3)
  })

  test('a refused image does not end the conversation', async () => {
    const script = refusing(
      'UElD',
      "This model doesn't support the image content block that you provided.",
    )
    const { say } = await startSdkAgent(name, script)
    expect((await say('Look', [{ data: 'UElD', mimeType: 'image/png' }])).text).toBe('Hello.')
  })
})

test("Gemini's wait is read from the body of its 429", async () => {
  const details = [{ '@type': 'type.googleapis.com/google.rpc.RetryInfo', retryDelay: '40s' }]
  const body = { error: { code: 429, message: 'Slow down', status: 'RESOURCE_EXHAUSTED', details } }
  const { service, runtime, post } = await startSdkAgent('google v4', [
    { status: 429, body },
    'Hello.',
  ])
  const id = await post('Hi')
  await runtime.advance('39s')
  expect(service.requests).toHaveLength(1)
  await runtime.advance('1s')
  expect((await runtime.peek('/agent/a', id)).text).toBe('Hello.')
})

test('OpenAI goes on thinking when it refuses to give a summary', async () => {
  const message = 'Your organization must be verified to generate reasoning summaries.'
  const script = refusing('"summary":"', message)
  const { service, say } = await startSdkAgent('openai v4', script, { thinking: 'high' })
  expect((await say('Hi')).text).toBe('Hello.')
  expect(service.requests.at(-1).body.reasoning).toEqual({ effort: 'high' })
})
