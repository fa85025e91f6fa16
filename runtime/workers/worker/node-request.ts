/** Node's request and response, as far as a webhook needs them. Express's and Fastify's raw ones fit. */
import { LONGEST_BODY } from './webhook.js'

/** Node's `IncomingMessage`. */
export interface NodeRequest extends AsyncIterable<Uint8Array | string> {
  method?: string
  headers: Record<string, string | string[] | undefined>
  /** What a body parser in front has left. */
  body?: unknown
}

/** Node's `ServerResponse`. */
export interface NodeResponse {
  writeHead(status: number, headers: Record<string, string>): unknown
  write(chunk: Uint8Array): unknown
  end(): unknown
}

export async function serveNodeRequest(
  request: NodeRequest,
  response: NodeResponse,
  handle: (request: Request) => Promise<Response>,
): Promise<void> {
  const signed = ['webhook-id', 'webhook-timestamp', 'webhook-signature']
  const headers = signed.map((name): [string, string] => [name, String(request.headers[name])])
  const init =
    request.method === 'POST' ? { method: 'POST', headers, body: await bodyOf(request) } : {}

  const answer = await handle(new Request('http://localhost', init))
  response.writeHead(answer.status, Object.fromEntries(answer.headers))
  for await (const chunk of answer.body ?? []) response.write(chunk)
  response.end()
}

/** The server writes compact JSON, so a body that was parsed can be written back as it was signed. */
async function bodyOf(request: NodeRequest): Promise<string> {
  const decode = (chunk: Uint8Array | string) =>
    typeof chunk === 'string' ? chunk : new TextDecoder().decode(chunk)

  let text = ''
  try {
    for await (const chunk of request) if (text.length <= LONGEST_BODY) text += decode(chunk)
  } catch {
    // The caller has gone, and what came of the body will fail its check.
  }
  const { body = '' } = request
  if (text) return text
  return typeof body === 'string' || body instanceof Uint8Array
    ? decode(body)
    : JSON.stringify(body)
}
