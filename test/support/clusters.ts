import { chmodSync, existsSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { scratchFolder } from './folders.js'
import { freePort } from './postgres-server.js'
import { newDatabase, sql } from './postgres.js'
import { launch } from './processes.js'
import { startServer } from './runtimes.js'

/** Nodes in this process, on one database. `typesOf` is given each node's number. */
export async function startNodes(count, typesOf, { databaseUrl = newDatabase(), ...config } = {}) {
  const nodes = []
  for (let number = 0; number < count; number++) {
    const types = typeof typesOf === 'function' ? typesOf(number) : typesOf
    nodes.push(await startServer(types, { databaseUrl, leaseMs: 30_000, ...config }))
  }
  return Object.assign(nodes, { databaseUrl })
}

/** A client behind a load balancer, which sends each request to any node and gives up on a silent one. */
export function balancedClient(nodes, options = {}) {
  async function balance(url, init) {
    const node = nodes[Math.floor(Math.random() * nodes.length)]
    const silence = new AbortController()
    const watch = setInterval(() => node.isFrozen && silence.abort(), 50)
    const signal = AbortSignal.any([silence.signal, init.signal ?? []].flat())
    return fetch(node.url + url, { ...init, signal }).finally(() => clearInterval(watch))
  }
  return createAgentsClient({ baseUrl: '', fetch: balance, retryMs: 90_000, ...options })
}

export const pgbouncer = [...process.env.PATH.split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find(existsSync)

/** PgBouncer in transaction mode in front of a database. Gives the URL that leads through it. */
export async function startPgBouncer(databaseUrl) {
  const [url, folder] = [new URL(databaseUrl), scratchFolder()]
  const settings = [
    '[databases]',
    `postgres = host=127.0.0.1 port=${url.port} user=postgres`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${(url.port = await freePort())}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 6',
    // It refuses to run as root.
    process.getuid?.() === 0 ? 'user = nobody' : '',
  ]
  chmodSync(folder, 0o755)
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'))
  launch(pgbouncer, [join(folder, 'pgbouncer.ini')])
  await expect.poll(() => sql(url.href, 'SELECT 1')).toHaveLength(1)
  return url.href
}
