/** Two replacements for the global `fetch`, built on `node:http`. */
import type { IncomingMessage } from 'node:http'
import { createRequire } from 'node:module'

const SILENCE_MS = 600_000

/**
 * For calls that send and get JSON. Loading Node's own `fetch` takes longer than all the rest of a
 * short command, and its `Response` is part of it, so this gives only what the client reads of one.
 */
export async function fetchJson(url: string, init: RequestInit): Promise<Response> {
  const response = await request(url, init)
  const { statusCode: status = 0, headers } = response
  if (status >= 300 && status < 400) {
    response.destroy()
    return fetch(url, init)
  }

  async function text(): Promise<string> {
    let body = ''
    for await (const piece of response.setEncoding('utf8')) body += piece as string
    return body
  }
  const get = (name: string) => headers[name]?.toString() ?? null
  return { ok: status < 300, status, headers: { get }, text } as Response
}

/**
 * For one long GET. When its reader is slower than a server that sends small chunks, the `fetch` of
 * Node 20 buffers without bound and copies that buffer for each chunk.
 */
export async function download(url: string, init: RequestInit): Promise<Response> {
  const response = await request(url, init)
  try {
    // Node's Response takes any async iterable, and reads it only as fast as it is read.
    return new Response(response as unknown as BodyInit, { status: response.statusCode })
  } catch (error) {
    // A status that can have no body.
    response.destroy()
    throw error
  }
}

function request(url: string, init: RequestInit): Promise<IncomingMessage> {
  // An ES import evaluates all of the module's lazy exports, and from Node 22 some load `fetch`.
  const http = createRequire(import.meta.url)(
    /^https:/i.test(url) ? 'node:https' : 'node:http',
  ) as typeof import('node:http')
  const options = {
    method: init.method,
    headers: init.headers as Record<string, string>,
    signal: init.signal ?? undefined,
    timeout: SILENCE_MS,
  }

  return new Promise((resolve, reject) => {
    const outgoing = http.request(url, options, resolve)
    outgoing.on('timeout', () => outgoing.destroy(new Error('The server has fallen silent.')))
    outgoing.on('error', (cause) => reject(new Error('The request failed.', { cause })))
    outgoing.end(init.body)
  })
}
