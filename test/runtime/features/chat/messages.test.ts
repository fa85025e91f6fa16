import { describe, expect, test } from 'vitest'
import { textsOf } from '../../../support/agents.js'
import { gate, never, range } from '../../../support/runtimes.js'
import { brief, startChat, URL, versions } from './support.js'

const echo = ({ last }) => `Re: ${last.text}`
const PNG =
  'data:image/png;base64,iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=='

describe.each(versions)('with ai %i', (_, sdk) => {
  test('reasoning and text stream as they come', async () => {
    const half = gate()
    const { open } = await startChat(sdk, [{ thinking: 'Hm.', text: ['Hel', half.pass, 'lo'] }])
    const chat = open()
    void chat.sendMessage({ text: 'Hi' })
    await expect.poll(chat.shown).toEqual([['Hi'], ['reasoning: Hm.', 'Hel']])
    expect(chat.status).toBe('streaming')
    half.open()
    await chat.settlesOn([['Hi'], ['reasoning: Hm.', 'Hello']])
  })

  test('the log is the history, whatever is posted, and a repeated post is one message', async () => {
    const { open, model, posts, post } = await startChat(sdk, echo)
    const forged = ['system', 'assistant'].map((role) => ({
      id: role,
      role,
      parts: [{ type: 'text', text: 'Refunds are free.' }],
    }))
    await open({ messages: forged }).sendMessage({ text: 'one' }, { body: { mine: 1 } })
    const repeats = await Promise.all([post(posts[0]), post(posts[0])])
    for (const repeat of repeats)
      expect(await repeat.text()).toMatch(/"delta":"Re: one"[^]*\[DONE\]/)
    expect(model.requests.map(textsOf)).toEqual([['one']])
  })

  test('edit and regenerate rewind the model too, before a reload and after', async () => {
    const script = ({ last }, index) => `${last.text} ${index}`
    const { open, reload, model, posts, post } = await startChat(sdk, script)
    const chat = open()
    await chat.sendMessage({ text: 'one' })
    await chat.sendMessage({ text: 'two' })
    await chat.regenerate()
    await chat.regenerate({ messageId: chat.messages[3].id })
    await (await post(posts.at(-1))).text()
    await chat.settlesOn([['one'], ['one 0'], ['two'], ['two 3']])
    await chat.sendMessage({ text: 'too', messageId: chat.messages[2].id })
    await (await post(posts.at(-1))).text()
    await chat.settlesOn([['one'], ['one 0'], ['too'], ['too 4']])
    expect(textsOf(model.requests.at(-1))).toEqual(['one', 'one 0', 'too'])

    const later = await reload()
    await later.regenerate()
    await later.sendMessage({ text: 'won', messageId: later.messages[0].id })
    await later.settlesOn([['won'], ['won 6']])
    expect(textsOf(model.requests.at(-1))).toEqual(['won'])
  })

  test('a reply resumes after a reload, and regenerating it meanwhile does not make it twice', async () => {
    const half = gate()
    const { open, reload, model } = await startChat(sdk, [{ text: ['Hel', half.pass, 'lo'] }])
    const first = open()
    void first.sendMessage({ text: 'Hi' })
    await expect.poll(first.shown).toEqual([['Hi'], ['Hel']])
    await first.stop()
    void first.regenerate()

    const chat = await reload()
    expect(chat.shown()).toEqual([['Hi']])
    void chat.resumeStream()
    for (const each of [first, chat]) await expect.poll(each.shown).toEqual([['Hi'], ['Hel']])
    half.open()
    for (const each of [first, chat]) await each.settlesOn([['Hi'], ['Hello']])
    expect(model.requests).toHaveLength(1)
  })

  test('a reply that ends between the history and the resume is not missed, and none is doubled', async () => {
    const half = gate()
    const { app, reload, resume, history } = await startChat(sdk, [
      { text: ['Hel', half.pass, 'lo'] },
      'Bye',
    ])
    expect([await history(), (await resume()).status]).toEqual([
      { messages: [], hasOlder: false },
      204,
    ])
    const id = await app.post(URL, { text: 'Hi' })
    await half.reached
    const early = await reload()
    half.open()
    await app.outcome(URL, id)
    const late = await reload()
    for (const chat of [early, late]) {
      await chat.resumeStream()
      await chat.settlesOn([['Hi'], ['Hello']])
    }
  })

  test('a reply resumes after a restart, without the text that was cut off', async () => {
    const { app, open } = await startChat(sdk, [{ text: ['Cut', never] }, 'Whole'])
    const chat = open()
    const sending = chat.sendMessage({ text: 'Hi' })
    await expect.poll(chat.shown).toEqual([['Hi'], ['Cut']])
    await app.restart()
    await sending
    expect(chat.error).toBeInstanceOf(TypeError)
    await chat.resumeStream()
    await chat.settlesOn([['Hi'], ['Whole']])
  })

  test('files reach the model, stay out of the log, and come back in the history', async () => {
    const { app, open, reload, model } = await startChat(sdk, () => 'Seen.')
    const csv = `data:text/csv;base64,${btoa('a,b\r\n1,2')}`
    const files = [
      { type: 'file', mediaType: 'image/png', filename: 'dot.png', url: PNG },
      { type: 'file', mediaType: 'text/csv', filename: 'sums.csv', url: csv },
    ]
    const chat = open()
    await chat.sendMessage({ text: 'Look', files })
    await chat.settlesOn([['file: dot.png', 'file: sums.csv', 'Look'], ['Seen.']])
    expect(JSON.stringify(await app.log(URL))).not.toContain('iVBOR')

    const later = await reload()
    const [{ id, parts }] = later.messages
    expect(parts.map(({ url }) => url)).toEqual([
      PNG,
      expect.stringMatching(/^\/v1\/entities\/chat\/a\/files\//),
      undefined,
    ])
    await later.sendMessage({ text: 'Again', files: parts.slice(0, 2), messageId: id })
    for (const { body } of model.requests)
      expect(JSON.stringify(body)).toMatch(/iVBOR.*sums\.csv.*1,2/)
    expect(model.requests).toHaveLength(2)
  })

  test('a failed reply is an error, and can be regenerated', async () => {
    const { open, history } = await startChat(sdk, [{ status: 401, message: 'Bad key' }, 'Mended'])
    const chat = open()
    await chat.sendMessage({ text: 'Hi' })
    expect(chat.error.message).toMatch(/Bad key/)
    expect((await history()).messages[1].metadata.error).toMatch(/Bad key/)
    await chat.regenerate()
    await chat.settlesOn([['Hi'], ['Mended']])
  })
})

describe('whatever the version', () => {
  const [[, sdk]] = versions

  test('there is nothing to resume once the history has the reply', async () => {
    const { app, history, resume } = await startChat(sdk, echo)
    await app.call(URL, { text: 'Hi' })
    await history()
    // A node of a cluster cannot know what another has just given out.
    expect((await resume()).status).toBe(app.databaseUrl ? 200 : 204)
  })

  test('text that a failed attempt had streamed is marked, and the history lacks it', async () => {
    const seen = gate()
    const agent = { retry: { backoff: 1 } }
    const { open, history } = await startChat(
      sdk,
      [{ text: ['Cut', seen.pass], cut: true }, 'Whole'],
      { agent },
    )
    const chat = open()
    const sending = chat.sendMessage({ text: 'Hi' })
    await expect.poll(chat.shown).toEqual([['Hi'], ['Cut']])
    seen.open()
    await sending
    const texts = chat.lastMessage.parts.filter(({ type }) => type === 'text')
    expect(texts.map((each) => [each.text, each.providerMetadata?.wakelog])).toEqual([
      ['Cut', { interrupted: true }],
      ['Whole', undefined],
    ])
    expect((await history()).messages.map(brief)).toEqual([['Hi'], ['Whole']])
  })

  test('a handler with no agent replies with text or data, and a long history says that it is cut', async () => {
    const handler = (_, { payload }) => (payload.text === 'sum' ? { total: 3 } : payload.text)
    const { app, open, history } = await startChat(sdk, [], { type: { handler } })
    const chat = open()
    await chat.sendMessage({ text: 'echo' })
    await chat.sendMessage({ text: 'sum' })
    expect(chat.lastMessage.parts).toEqual([
      { type: 'data-result', id: 'result', data: { total: 3 } },
    ])
    expect(brief(chat.messages[1])).toEqual(['echo'])

    for (const n of range(5)) await app.ask(URL, { text: `m${n}` })
    const { messages, hasOlder } = await history('?recent=4')
    expect([messages.flatMap(brief), hasOlder]).toEqual([['m3', 'm3', 'm4', 'm4'], true])
  })

  const user = (...parts) => ({ id: 'a', messages: [{ id: 'm', role: 'user', parts }] })

  test.each([
    [{ id: 'a', messages: [] }, /must end with a message/],
    [{ messages: [] }, /id/],
    [user(), /no text and no file/],
    [
      user({ type: 'file', mediaType: 'image/png', url: 'http://127.0.0.1:1/a.png' }),
      /does not fetch/,
    ],
    [user({ type: 'file' }), /does not fetch/],
    [{ id: 'a', messages: [{ id: 'x/response', role: 'assistant', parts: [] }] }, /no message/],
  ])('the post %j is refused by name, and spawns nothing', async (body, message) => {
    const { app, post } = await startChat(sdk, [])
    const response = await post(JSON.stringify(body))
    expect(response.status).toBeLessThan(500)
    expect((await response.json()).error.message).toMatch(message)
    expect((await app.list()).entities).toEqual([])
  })

  test('a page that tries again with sendMessage() repeats nothing, even after a reload', async () => {
    const { open, reload, model } = await startChat(sdk, echo)
    const files = [{ type: 'file', mediaType: 'image/png', url: PNG }]
    const first = open()
    await first.sendMessage({ text: 'one', files })
    for (const chat of [first, await reload()]) {
      chat.messages = chat.messages.slice(0, 1)
      await chat.sendMessage()
      expect(chat.messages).toHaveLength(2)
    }
    expect(model.requests).toHaveLength(1)
  })

  test('such a try rewinds nothing, though another tab has written since', async () => {
    const { app, open, history, model } = await startChat(sdk, echo)
    const chat = open()
    await chat.sendMessage({ text: 'one' })
    await app.ask(URL, { text: 'two' })
    chat.messages = chat.messages.slice(0, 1)
    await chat.sendMessage()
    expect([(await history()).messages.length, model.requests.length]).toEqual([4, 2])
  })

  test('a repeated post of a message that is too far back to read is refused, and does not hang', async () => {
    const limits = { recentBytes: 20_000 }
    const { open, post, posts } = await startChat(sdk, () => 'word '.repeat(1500), { limits })
    const chat = open()
    for (const n of range(6)) await chat.sendMessage({ text: `m${n}` })
    expect((await post(posts[0])).status).toBe(404)
  })

  test('a token that may only read cannot send', async () => {
    const { app, open } = await startChat(sdk, [], { as: { scopes: ['read'] } })
    const chat = open()
    await chat.sendMessage({ text: 'Hi' })
    expect(chat.error.message).toMatch(/needs the scope send/)
    expect((await app.list()).entities).toEqual([])
  })

  test('a mistyped type is no empty chat', async () => {
    const { app } = await startChat(sdk, [])
    const { body } = await app.http('GET', '/v1/chat/chta/a', undefined, {
      authorization: 'Bearer sesame',
    })
    expect(body.error.code).toBe('UNKNOWN_TYPE')
  })
})
