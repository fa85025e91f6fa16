import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { validate } from 'wakelog'
import { withBuiltins } from 'wakelog/entities'
import { scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { registryOf, startRuntime } from '../support/runtimes.js'

/** A scratch folder with these files in it. */
export function project(files = {}) {
  const root = scratchFolder()
  const path = (name) => join(root, name)
  function put(name, content) {
    mkdirSync(dirname(path(name)), { recursive: true })
    writeFileSync(path(name), content)
  }
  for (const [name, content] of Object.entries(files)) put(name, content)
  const bytes = (name) => readFileSync(path(name))
  return { root, path, put, bytes, text: (name) => bytes(name).toString() }
}

/** Calls a tool with no agent, and gives the text that a model would get. */
export async function use(tool, params = {}, signal = new AbortController().signal) {
  validate(tool.parameters, params, 'The call')
  const result = await tool.execute('call', params, signal, () => {}, { idempotencyKey: 'key-1' })
  if (typeof result === 'string') return result
  const said = result.content.map((part) => part.text ?? `[${part.mimeType}]`).join('\n')
  if (result.isError) throw new Error(said)
  return said
}

/** Functions by the names of some tools. */
export const byName = (tools) =>
  Object.fromEntries(tools.map((tool) => [tool.name, (params) => use(tool, params)]))

/** A server on loopback. `answer` gives a body, or `{ status, headers, body }`, or nothing to hang. */
export async function startSite(answer) {
  const requests = []
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request
    const seen = { method, url, headers, body: await text(request) }
    requests.push(seen)
    const given = await answer(seen, response)
    if (given === undefined) return
    const reply = typeof given === 'string' || Buffer.isBuffer(given) ? { body: given } : given
    response.writeHead(reply.status ?? 200, reply.headers).end(reply.body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const { port } = server.address()
  return { requests, port, host: `127.0.0.1:${port}`, url: `http://127.0.0.1:${port}` }
}

export const redirect = (location, status = 302) => ({ status, headers: { location } })

/** A reply of the model that makes one call. */
export const call = (name, args = {}) => ({ calls: [{ name, args }] })

export const together = (...replies) => ({ calls: replies.flatMap(({ calls }) => calls) })

export const systemOf = ({ body }) => body.system.map(({ text }) => text).join('\n\n')

export const toolsOf = ({ body }) => (body.tools ?? []).map(({ name }) => name)

export const isHorton = (request) => systemOf(request).startsWith('You are Horton')

/** One script for horton's requests, and another for all those of workers. */
export const scripts = (horton, workers) => (request) => {
  const script = isHorton(request) ? horton : workers
  return typeof script === 'function' ? script(request) : script.shift()
}

/** The built-in types against the local model server, in a scratch project. They replay at every checkpoint. */
export async function startBuiltins(
  script,
  builtins = {},
  { files = {}, types = {}, service = {} } = {},
) {
  const model = await startModelServer(script, service)
  const folder = project(files)
  const { systemPrompt, ...access } = model.config()
  const registry = withBuiltins(registryOf(types), {
    workingDirectory: folder.root,
    dataDir: folder.path('.agents'),
    builtins: { ...builtins, agent: { ...access, ...builtins.agent } },
  })
  const runtime = startRuntime(
    Object.fromEntries(registry.list().map(({ name, definition }) => [name, definition])),
  )
  return {
    model,
    folder,
    runtime,
    say: (text, url = '/horton/a') => runtime.call(url, { text }),
    /** What each call of an entity gave the model. */
    results: async (url = '/horton/a') =>
      (await runtime.rows(url, 'toolCalls')).map(({ result }) => result),
    children: async (url = '/horton/a') =>
      (await runtime.rows(url, 'childStatus')).map(({ key }) => key),
  }
}

/** A PDF with one line of text on each page. */
export function pdfOf(lines) {
  const pages = lines.flatMap((line, index) => {
    const stream = `BT /F1 12 Tf 20 100 Td (${line}) Tj ET`
    return [
      `<< /Type /Page /Parent 2 0 R /MediaBox [0 0 300 200] /Resources << /Font << /F1 3 0 R >> >> /Contents ${5 + index * 2} 0 R >>`,
      `<< /Length ${stream.length} >>\nstream\n${stream}\nendstream`,
    ]
  })
  const kids = lines.map((_, index) => `${4 + index * 2} 0 R`).join(' ')
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R >>',
    `<< /Type /Pages /Kids [${kids}] /Count ${lines.length} >>`,
    '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>',
    ...pages,
  ]
  let body = '%PDF-1.4\n'
  let table = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`
  for (const [index, object] of objects.entries()) {
    table += `${String(body.length).padStart(10, '0')} 00000 n \n`
    body += `${index + 1} 0 obj\n${object}\nendobj\n`
  }
  const trailer = `trailer\n<< /Size ${objects.length + 1} /Root 1 0 R >>\nstartxref\n${body.length}\n%%EOF`
  return Buffer.from(body + table + trailer)
}

/** The start of a PNG, which is all that tells its type. */
export const png = Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex')

/** A process that has ended but has not been collected is in the state Z. */
export function isAlive(pid) {
  try {
    return !execFileSync('ps', ['-o', 'stat=', '-p', pid.trim()]).includes('Z')
  } catch {
    return false
  }
}
