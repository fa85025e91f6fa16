import { describe, expect, test } from 'vitest'
import { add } from '../../../support/agents.js'
import { eventsOf, packagesOf, startModel, startSdkAgent } from './models.js'

const sum = { calls: [{ name: 'add', args: { a: 1, b: 2 } }] }
const said = (role, text) => ({ role, content: [{ type: 'text', text }] })
const warningsIn = (events) => events.flatMap(({ message }) => message ?? [])

describe('thinking', () => {
  test.each([
    ['anthropic v4', { thinking: { type: 'adaptive' }, output_config: { effort: 'high' } }],
    [
      'bedrock v4',
      {
        additionalModelRequestFields: {
          thinking: { type: 'adaptive', display: 'summarized' },
          output_config: { effort: 'high' },
        },
      },
    ],
    [
      'google v4',
      { generationConfig: { thinkingConfig: { thinkingLevel: 'high', includeThoughts: true } } },
    ],
    ['openai v4', { reasoning: { effort: 'high', summary: 'detailed' } }],
  ])('%s is asked to think, and to show it', async (name, body) => {
    const { service, model } = await startModel(name, ['Hello.'])
    expect(warningsIn(await eventsOf(model, { thinking: 'high' }))).toEqual([])
    expect(service.requests[0].body).toMatchObject(body)
  })

  test.each([
    ['anthropic v4', 'claude-sonnet-4-6', { thinking: { type: 'disabled' } }],
    ['anthropic v4', 'claude-sonnet-5-5', { thinking: { type: 'between_tools' } }],
    ['openai v4', 'gpt-5.4', { reasoning: { effort: 'none' } }],
  ])('%s turns it off for %s, as far as it can', async (name, modelId, body) => {
    const { service, say } = await startSdkAgent(name, ['Hello.'], { modelId, thinking: false })
    await say('Hi')
    expect(service.requests[0].body).toMatchObject(body)
  })

  test('a Claude that thinks by default shows it, and goes on after an edit of the prompt', async () => {
    const config = { modelId: 'claude-sonnet-5-5' }
    const script = [{ thinking: 'Hm.', text: 'Hello.' }, 'Bye.']
    const { service, say } = await startSdkAgent('anthropic v4', script, config)
    await say('Hi')
    config.systemPrompt = 'Be kind.'

    expect((await say('Thanks')).text).toBe('Bye.')
    expect(service.requests[1].body.thinking.display).toBe('summarized')
    expect(service.requests[1].dropped).toHaveLength(1)
  })

  test('such a Claude shows it on Bedrock too', async () => {
    const modelId = 'us.anthropic.claude-sonnet-5-5'
    const { service, say } = await startSdkAgent('bedrock v4', ['Hello.'], { modelId })
    await say('Hi')
    const { thinking } = service.requests[0].body.additionalModelRequestFields
    expect(thinking).toEqual({ type: 'adaptive', display: 'summarized' })
  })

  test.each(['anthropic v2', 'anthropic v3'])('%s points to providerOptions', async (name) => {
    const { model } = await startModel(name, ['Hello.'])
    expect(warningsIn(await eventsOf(model, { thinking: true }))).toEqual([
      expect.stringContaining('Set it in "providerOptions"'),
    ])
  })

  test("the user's options have the last word, under either of a package's names", async () => {
    const { service, model } = await startModel('bedrock v4', ['Hello.'])
    const reasoningConfig = { type: 'enabled', budgetTokens: 2000 }
    await eventsOf(model, {
      thinking: 'low',
      providerOptions: { amazonBedrock: { reasoningConfig } },
    })
    expect(service.requests[0].body.additionalModelRequestFields.thinking).toEqual({
      type: 'enabled',
      budget_tokens: 2000,
    })
  })
})

test.each(packagesOf('openai'))("%s's warning shows in the timeline once", async (name) => {
  const config = { modelId: 'o3', temperature: 0.5 }
  const { say, rows } = await startSdkAgent(name, ['Hello.', 'Bye.'], config)
  await say('Hi')
  await say('Thanks')
  expect(warningsIn(await rows('runtimeWarnings'))).toEqual([
    expect.stringMatching(/^The AI SDK warns: temperature \(unsupported.*reasoning models/),
  ])
})

describe('prompt caching', () => {
  const request = {
    systemPrompt: 'Rules\n\nFacts\n\nNews',
    systemBlocks: ['Rules', 'Facts', 'News'],
    messages: [said('user', 'One'), said('assistant', 'Two'), said('user', 'Three')],
    stableMessages: 2,
  }
  const markedIn = ({ system, messages }) =>
    [...system, ...messages.flatMap(({ content }) => content)].flatMap((block, index, all) =>
      block.cache_control ? block.text : block.cachePoint ? all[index - 1].text : [],
    )

  test.each(packagesOf('anthropic', 'bedrock'))(
    '%s marks what will be sent again',
    async (name) => {
      const { service, model } = await startModel(name, ['Hello.'])
      await eventsOf(model, request)
      expect(markedIn(service.requests[0].body)).toEqual(['Rules', 'Facts', 'Two', 'Three'])
    },
  )

  test.each([
    ['bedrock v4', 'us.deepseek.r1-v1:0', {}],

    ['anthropic v4', undefined, { anthropic: { cacheControl: { type: 'ephemeral', ttl: '1h' } } }],
  ])('%s has no marks for %s with the options %j', async (name, id, providerOptions) => {
    const { service, model } = await startModel(name, ['Hello.'], id)
    await eventsOf(model, { ...request, providerOptions })
    expect(markedIn(service.requests[0].body)).toEqual([])
  })
})

describe.each(packagesOf('openai', 'azure'))('%s', (name) => {
  const script = [
    { thinking: 'Hm.', commentary: 'Adding.', ...sum },
    { thinking: 'So.', text: '3' },
    'Bye.',
  ]
  const stored = { [name.split(' ')[0]]: { store: true } }
  const referencesIn = ({ body }) => body.input.filter(({ type }) => type === 'item_reference')

  test('stores nothing at the service, and sends each phase back', async () => {
    const { service, say } = await startSdkAgent(name, script, { tools: [add] })
    await say('Add')
    await say('Thanks')
    const { store, input } = service.requests[2].body
    expect(store).toBe(false)
    expect(input.flatMap(({ phase }) => phase ?? [])).toEqual(['commentary', 'final_answer'])
  })

  test('marks commentary', async () => {
    const { model } = await startModel(name, [{ commentary: 'Looking.', text: 'Found.' }])
    const ends = (await eventsOf(model)).filter(({ type }) => type === 'text_end')
    expect(ends.map(({ commentary }) => commentary)).toEqual([true, undefined])
  })

  test('with store, refers to the items of this turn, and outlives those of earlier ones', async () => {
    const { service, say } = await startSdkAgent(name, script, {
      tools: [add],
      providerOptions: stored,
    })
    await say('Add')
    service.issued.clear()
    expect((await say('Thanks')).text).toBe('Bye.')
    expect(service.requests.map((request) => referencesIn(request).length > 0)).toEqual([
      false,
      true,
      false,
    ])
  })

  test('goes on when store is turned on in the middle of a turn', async () => {
    const config = { tools: [{ ...add, needsApproval: true }] }
    const { service, runtime, post } = await startSdkAgent(name, script, config)
    const id = await post('Add')
    await runtime.settle()
    config.providerOptions = stored
    await runtime.restart()
    await runtime.answer((await runtime.requests())[0].id, { approved: true })

    expect((await runtime.outcome('/agent/a', id)).text).toBe('3')
    expect(service.requests.map(({ body }) => body.store)).toEqual([false, true])
  })
})
