import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

/** A TCP proxy in front of a port on loopback, whose connections a test can count and cut. */
export async function startProxy(target, { refuses = (_data) => false } = {}) {
  const pairs = new Set()
  const proxy = {
    url: undefined,
    isDown: false,
    /** Called with what the client sends, and with a function that cuts the connection. */
    onData: undefined,
    sockets: () => [...pairs].filter((pair) => pair.isSocket).length,
    cut: () => [...pairs].forEach((pair) => pair.cut()),
  }

  const server = createServer((near) => {
    if (proxy.isDown) return near.destroy()
    const far = connect(Number(new URL(target).port), '127.0.0.1')
    const pair = {
      near,
      far,
      cut: () => (near.destroy(), far.destroy(), pairs.delete(pair)),
    }
    pairs.add(pair)
    for (const side of [near, far]) side.setNoDelay().on('error', pair.cut).on('close', pair.cut)
    near.on('data', (data) => {
      if (refuses(data)) return pair.cut()
      pair.isSocket ||= /^upgrade: websocket/im.test(data)
      far.write(data)
      proxy.onData?.(data, pair)
    })
    far.pipe(near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => (proxy.cut(), void server.close()))

  const url = new URL(target)
  url.port = server.address().port
  proxy.url = url.href.replace(/\/$/, '')
  return proxy
}
