// The counter as a Restate virtual object. It prints its address.
import { createServer } from 'node:http2'

// Node 20 lacks this, and the SDK hangs without it.
Promise.withResolvers ??= () => {
  const parts = {}
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }))
  return parts
}
const { createEndpointHandler, object } = await import('@restatedev/restate-sdk')

const counter = object({
  name: 'counter',
  handlers: {
    async add(ctx) {
      const value = ((await ctx.get('n')) ?? 0) + 1
      ctx.set('n', value)
      return value
    },
  },
})

const server = createServer(createEndpointHandler({ services: [counter] }))
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`))
