/**
 * How `agents stop` reaches a detached server: a file names a loopback port and a secret, and the
 * supervisor stops when it hears the secret there. No process is ever signalled by a stored id, so a
 * file that outlives its server can do no harm.
 */
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer, type AddressInfo, type Socket } from 'node:net'
import { join, resolve } from 'node:path'

interface Contact {
  /** For people to read. */
  pid: number
  url?: string
  port: number
  /** What the supervisor says first, by which it is told from whatever else may have its port. */
  greeting: string
  secret: string
}

/** How long a supervisor may take to say who it is. */
const GREETING_MS = 5000

/** The config's `dataDir` plays no part, so that a server can be stopped while its config is broken. */
export function detachedFiles(data = '.agents'): Record<'folder' | 'contact' | 'log', string> {
  return { folder: data, contact: join(data, 'detached.json'), log: join(data, 'server.log') }
}

/** Takes calls until the process ends, which is what tells the caller that it has stopped. */
export async function answerCalls(
  file: string,
  url: string | undefined,
  stop: () => void,
): Promise<void> {
  const [greeting, secret, path] = [randomUUID(), randomUUID(), resolve(file)]
  const server = createServer((socket) => {
    socket.on('error', () => {}).write(greeting)
    socket.once('data', (said) => (said.toString() === secret ? stop() : socket.destroy()))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  const { port } = server.address() as AddressInfo
  const contact: Contact = { pid: process.pid, url, port, greeting, secret }
  writeFileSync(path, JSON.stringify(contact), { mode: 0o600 })
  process.on('exit', () => rmSync(path, { force: true }))
}

interface Call {
  url?: string
  /** Resolves once the server and its supervisor have ended. */
  stop(): Promise<void>
  hangUp(): void
}

/** Gives nothing unless the supervisor that wrote the file is there. */
export async function callSupervisor(file: string): Promise<Call | undefined> {
  let socket: Socket | undefined
  try {
    const { url, port, greeting, secret } = JSON.parse(readFileSync(file, 'utf8')) as Contact
    const line = (socket = connect(Number(port), '127.0.0.1').on('error', () => {}))
    const closed = new Promise<void>((done) => line.on('close', () => done()))
    line.setTimeout(GREETING_MS, () => line.destroy())
    const heard = await Promise.race([once(line, 'data'), closed])
    line.setTimeout(0)
    if (heard && String(heard[0]) === greeting)
      return { url, stop: () => (line.write(secret), closed), hangUp: () => line.destroy() }
  } catch {
    // The file is missing or cut short, or nothing has that port.
  }
  socket?.destroy()
  return undefined
}
