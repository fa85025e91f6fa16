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
  /** The supervisor sends this first, to prove that it is not another process on that port. */
  greeting: string
  secret: string
}

/** How long to wait for the greeting. */
const GREETING_MS = 5000

/** The config's `dataDir` plays no part, so that a server can be stopped while its config is broken. */
export function detachedFiles(data = '.agents'): Record<'folder' | 'contact' | 'log', string> {
  return { folder: data, contact: join(data, 'detached.json'), log: join(data, 'server.log') }
}

/** Listens for `agents stop` until the process exits, which tells the caller that it has stopped. */
export async function listenForStop(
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
  close(): void
}

/** Connects to the supervisor that wrote the file. Undefined if it is no longer running. */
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
      return { url, stop: () => (line.write(secret), closed), close: () => line.destroy() }
  } catch {
    // The file is missing or cut short, or nothing has that port.
  }
  socket?.destroy()
  return undefined
}
