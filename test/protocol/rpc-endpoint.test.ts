/** The frames between a server and a worker. */
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { FRAME_LENGTH, RpcEndpoint } from '../../protocol/work/rpc-endpoint.js'

/** Two endpoints with a line between them that, like a WebSocket, carries UTF-8. */
function connect(methods) {
  const frames = []
  const to = (endpoint) => (frame) => {
    frames.push(frame)
    endpoint().receive(Buffer.from(frame).toString())
  }
  const caller = new RpcEndpoint(
    to(() => callee),
    {},
  )
  const callee = new RpcEndpoint(
    to(() => caller),
    methods,
  )
  return { caller, frames }
}

test('any text crosses whole, wherever the end of a frame cuts it', async () => {
  const awkward = fc.string({ unit: fc.constantFrom('🎉', '\ud83c', '\udf89', ...'+="\\\né') })
  const property = fc.asyncProperty(fc.nat(2), fc.nat(50), awkward, async (whole, short, tail) => {
    const { caller, frames } = connect({ echo: (text) => text })
    const text = 'x'.repeat(Math.max(0, whole * FRAME_LENGTH - short)) + tail.repeat(4)
    expect((await caller.call('echo', text)) === text).toBe(true)
    expect(Math.max(...frames.map(({ length }) => length))).toBeLessThanOrEqual(FRAME_LENGTH + 1)
  })
  await fc.assert(property)
})

test('each call gets its own reply, in whatever order they end', async () => {
  const property = fc.asyncProperty(fc.scheduler(), fc.array(fc.nat()), async (order, numbers) => {
    const { caller } = connect({ double: order.scheduleFunction(async (number) => 2 * number) })
    const replies = Promise.all(numbers.map((number) => caller.call('double', number)))
    expect(await order.waitFor(replies)).toEqual(numbers.map((number) => 2 * number))
  })
  await fc.assert(property)
})

test('a frame that is no call of a method is refused or ignored, and runs nothing', async () => {
  const name = fc.constantFrom('constructor', 'toString', '__proto__', '')
  const field = fc.oneof(fc.jsonValue({ maxDepth: 1 }), name, fc.constant({ toString: 1 }))
  const fields = { id: field, call: field, replyTo: field, error: field }
  const message = fc.record(fields, { requiredKeys: [] }).map((each) => JSON.stringify(each))
  const frame = fc.tuple(fc.constantFrom('=', '=', '+', ''), fc.oneof(message, fc.string()))

  const property = fc.asyncProperty(fc.array(frame), async (frames) => {
    const sent = []
    const endpoint = new RpcEndpoint((text) => sent.push(JSON.parse(text.slice(1))), {
      act: () => 'ran',
    })
    try {
      for (const parts of frames) endpoint.receive(parts.join(''))
    } catch (error) {
      expect(error.message).toMatch(/JSON|no message/)
    }
    await Promise.resolve()
    expect(sent.filter(({ error }) => !error)).toEqual([])
  })
  await fc.assert(property)
})

test('a message that never ends is refused at the first frame past the limit', () => {
  const property = fc.property(fc.integer({ min: 1, max: 50 }), fc.nat(500), (size, longest) => {
    const endpoint = new RpcEndpoint(() => {}, {})
    const receive = () => endpoint.receive(`+${'x'.repeat(size)}`, longest)
    for (let held = size; held <= longest; held += size) receive()
    expect(receive).toThrow('too long')
  })
  fc.assert(property)
})
