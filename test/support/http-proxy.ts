import { once } from 'node:events'
import { createServer, request as send } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { connect } from 'node:net'
import { onTestFinished } from 'vitest'
import { setVariables } from './variables.js'

/**
 * A forward proxy on loopback, such as `HTTPS_PROXY` names. It looks up no name, and reaches only the
 * servers that `alias` has been given. `seen` has a line for each request: `CONNECT models.test:1234`
 * or `GET http://models.test:1234/path`.
 *
 *     const proxy = await useHttpProxy()
 *     await outboundFetch(proxy.alias(site.url, 'site.test'))
 *
 * With `credentials` (`user:password`) it wants them, and with `tls` (`{ key, cert }`) it is an HTTPS proxy.
 */
export async function startHttpProxy({ credentials = undefined, tls = undefined } = {}) {
  const aliases = new Set()
  const sockets = new Set()
  const seen = []
  const wanted = credentials && `Basic ${Buffer.from(credentials).toString('base64')}`

  /** Gives the status that refuses a request, if any. */
  function admit({ method, url, headers }, host) {
    seen.push(`${method} ${url}`)
    if (wanted && headers['proxy-authorization'] !== wanted) return 407
    return aliases.has(host) ? undefined : 403
  }

  function forward(request, response) {
    const { host, port, pathname, search } = new URL(request.url)
    const status = admit(request, host)
    if (status) return response.writeHead(status).end()
    const headers = { ...request.headers, host }
    delete headers['proxy-authorization']
    const { method } = request
    const onward = send({ host: '127.0.0.1', port, path: pathname + search, method, headers })
    onward.on('response', (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
    onward.on('error', () => response.destroy())
    response.on('close', () => onward.destroy())
    request.pipe(onward)
  }

  function tunnel(request, near) {
    near.on('error', () => {})
    const status = admit(request, request.url)
    if (status) return near.end(`HTTP/1.1 ${status} Refused\r\nContent-Length: 0\r\n\r\n`)
    const far = connect(Number(request.url.split(':').at(-1)), '127.0.0.1', () => {
      near.write('HTTP/1.1 200 Connection established\r\n\r\n')
      near.pipe(far).pipe(near)
    })
    far.on('error', () => near.destroy())
    near.on('close', () => far.destroy())
  }

  const server = tls ? createSecureServer(tls, forward) : createServer(forward)
  server.on('connect', tunnel).on('connection', (socket) => sockets.add(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())))

  const host = `127.0.0.1:${server.address().port}`
  const user = credentials ? `${credentials.split(':').map(encodeURIComponent).join(':')}@` : ''
  const url = `${tls ? 'https' : 'http'}://${user}${host}`
  return {
    url,
    host,
    seen,
    /** For a process of its own. */
    env: { HTTP_PROXY: url, HTTPS_PROXY: url },
    /** The URL of a server on 127.0.0.1 under another host, by which only this proxy can reach it. */
    alias(serverUrl, hostname) {
      aliases.add(`${hostname}:${new URL(serverUrl).port}`)
      return serverUrl.replace('127.0.0.1', hostname)
    },
  }
}

/** A proxy that this process uses until the test ends. */
export async function useHttpProxy(options?) {
  const proxy = await startHttpProxy(options)
  setVariables(proxy.env)
  return proxy
}
