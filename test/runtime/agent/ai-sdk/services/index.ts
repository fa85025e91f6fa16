import { once } from 'node:events'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { expect, onTestFinished } from 'vitest'
import { checkWellFormed } from '../../../../support/model-server/rules.js'

/**
 * A service on loopback, in a format that only an AI SDK package speaks. It takes the model server's
 * scripts, and any refusal fails the test. A reply's `raw` is a stop reason in the service's own words.
 */
export async function startService(wire, script) {
  const service = { url: '', requests: [], refusals: [], issued: new Map() }
  let ids = 0

  async function serve(request, response) {
    const body = await json(request)
    const path = decodeURIComponent(request.url)
    const fail = ({ status, message = 'It failed.', headers = {}, body = undefined }) => {
      response.writeHead(status, { 'content-type': 'application/json', ...headers })
      response.end(JSON.stringify(body ?? wire.error(status, message)))
    }

    const seen = { body, path, headers: request.headers, closed: once(response, 'close') }
    try {
      checkWellFormed(body)
      const turns = wire.read(seen, service.issued)
      Object.assign(seen, { turns, last: turns.at(-1) })
    } catch (error) {
      service.refusals.push(error.message)
      return fail({ status: 400, message: error.message })
    }

    const index = service.requests.push(seen) - 1
    const given = typeof script === 'function' ? await script(seen, index) : script[index]
    if (given === undefined) service.refusals.push(`The script has no reply number ${index}`)
    const reply = typeof given === 'object' ? given : { text: given }
    if (reply.hangUp) return response.destroy()
    if (reply.status) return fail(reply)

    const calls = (reply.calls ?? []).map(({ name, args = {} }) => ({
      id: `call_${++ids}`,
      name,
      args,
    }))
    const chunks = [reply.text ?? []].flat()
    const events = reply.events ?? [
      ...wire.write({ ...reply, calls, chunks, id: ++ids }, service.issued, seen),
    ]
    response.writeHead(200, { 'content-type': wire.contentType ?? 'text/event-stream' })
    for (const event of reply.cut ? events.slice(0, -wire.endingEvents) : events) {
      if (typeof event === 'function') await event()
      else response.write(wire.encode?.(event) ?? `data: ${JSON.stringify(event)}\n\n`)
    }
    response.end()
  }

  const server = createServer((request, response) =>
    serve(request, response).catch(() => response.destroy()),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  service.url = `http://127.0.0.1:${server.address().port}`
  onTestFinished(() => {
    server.close().closeAllConnections()
    expect(service.refusals).toEqual([])
  })
  return service
}
