import { once } from 'node:events'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { expect, onTestFinished } from 'vitest'
import { chat } from './chat.js'
import { messages } from './messages.js'
import { responses } from './responses.js'
import { checkWellFormed, Refusal } from './rules.js'

export const formats = ['messages', 'responses', 'chat']

const wires = { '/v1/messages': messages, '/v1/responses': responses, '/v1/chat/completions': chat }

export const KEY = 'sk-local-test-key'

/**
 * A model service on loopback that speaks all three formats and refuses what the real ones refuse.
 * Any refusal fails the test.
 *
 * The script is a list of replies, or a function of the request. A reply is a text, or
 * - `{ thinking, redacted, commentary, text, calls: [{ name, args, id }], stop: 'length' | 'refusal' }`, where `text` may
 *   be a list of chunks, and a function among them is awaited before the stream goes on;
 * - `{ status, message, headers }` for an HTTP error, or `{ status, body }` for one in another form;
 * - `{ hangUp: true }` for a connection that breaks;
 * - `{ events }` for raw events (a string goes out as it is), and `cut: true` for a stream that ends before its last event.
 *
 * A Claude model that the server knows by name has its own rules. As a gateway, the server may have it
 * under another name (`as`), or lose the beta header on the way (`stripsBetas`).
 */
export async function startModelServer(script, { as = undefined, stripsBetas = false } = {}) {
  const model = { requests: [], refusals: [], url: '', issued: new Map(), config, env: {} }
  /** What each signature is bound to. */
  const prefixes = new Map()
  let ids = 0

  async function serve(request, response) {
    const wire = wires[new URL(request.url, model.url).pathname]
    const body = await json(request)
    const fail = ({ status, message = 'It failed.', headers = {}, body = undefined }) => {
      response.writeHead(status, { 'content-type': 'application/json', ...headers })
      response.end(JSON.stringify(body ?? { type: 'error', error: { type: 'api_error', message } }))
    }

    const service = { as, prefixes, dropped: [], headers: stripsBetas ? {} : request.headers }
    let turns
    try {
      checkWellFormed(body)
      turns = wire.read(body, model.issued, service)
    } catch (error) {
      model.refusals.push(error instanceof Refusal ? error.message : String(error.stack))
      return fail({ status: 400, message: error.message })
    }

    const seen = {
      body,
      headers: request.headers,
      turns,
      /** The signatures of the thinking that the service dropped. */
      dropped: service.dropped,
      last: turns.at(-1),
      closed: once(response, 'close'),
    }
    const index = model.requests.push(seen) - 1
    const given = typeof script === 'function' ? await script(seen, index) : script[index]
    if (given === undefined) model.refusals.push(`The script has no reply number ${index}`)
    const reply = typeof given === 'object' ? given : { text: given }
    if (reply.hangUp) return response.destroy()
    if (reply.status) return fail(reply)

    const calls = (reply.calls ?? []).map(({ name, args = {}, id = `call_${++ids}` }) => ({
      id,
      name,
      json: typeof args === 'string' ? args : JSON.stringify(args),
    }))
    const chunks = [reply.text ?? []].flat()
    const events = reply.events ?? [
      ...wire.write({ ...reply, calls, chunks, id: ++ids }, model.issued, body, service),
    ]

    response.writeHead(200, { 'content-type': 'text/event-stream', ...reply.headers })
    for (const event of reply.cut ? events.slice(0, -wire.endingEvents) : events) {
      if (typeof event === 'function') await event()
      else if (typeof event === 'string') response.write(event)
      else
        response.write(
          `${event.type ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`,
        )
    }
    response.end(wire === chat && !reply.cut ? 'data: [DONE]\n\n' : '')
  }

  /** The options of `useAgent` that lead here. */
  function config(format = 'messages') {
    const provider = { messages: 'anthropic', responses: 'openai', chat: 'openai-compatible' }[
      format
    ]
    const baseUrl = format === 'messages' ? model.url : `${model.url}/v1`
    return { systemPrompt: 'Be brief.', provider, model: 'local', baseUrl, getApiKey: () => KEY }
  }

  const server = createServer((request, response) =>
    serve(request, response).catch(() => response.destroy()),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  model.url = `http://127.0.0.1:${server.address().port}`
  model.env = { ANTHROPIC_BASE_URL: model.url, ANTHROPIC_API_KEY: KEY }

  onTestFinished(() => {
    server.close().closeAllConnections()
    expect(model.refusals).toEqual([])
  })
  return model
}
