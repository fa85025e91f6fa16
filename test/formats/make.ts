/** Writes the fixtures of the current format: `npm run fixtures`. */
import assert from 'node:assert/strict'
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { gunzipSync } from 'node:zlib'
import { FORMAT } from '../../runtime/features/backup/format.js'
import { openStore } from '../../runtime/store/open.js'
import { testRuntimeOn } from '../../runtime/testing/test-runtime.js'
import { startPostgres } from '../support/postgres-server.js'
import { createApp, look, NOW, ODD, OWNER, postNews } from './app.js'
import { dumpPostgres, dumpSqlite, SCHEMA } from './dumps.js'

// A failure is stored with its stack, which would name this machine's files.
Error.stackTraceLimit = 0

const folder = fileURLToPath(new URL(`stored/${FORMAT}`, import.meta.url))
if (existsSync(folder) && !process.argv.includes('--replace')) {
  console.error(`Format ${FORMAT} has its fixtures. If it was never released, add "-- --replace".`)
  process.exit(1)
}

/** Leaves something of every kind in a store, and work that is half done. */
async function fill(place) {
  const store = await openStore(place)
  const { registry } = createApp({ isMended: false })
  // So small a limit gives even these entities a snapshot.
  const options = { now: NOW, token: 'operator', limits: { snapshotBytes: 1000 } }
  const runtime = testRuntimeOn(store, registry, options)
  const send = (url, idempotencyKey, more?) =>
    runtime.send(url, ODD, { spawn: true, idempotencyKey, ...more })

  try {
    await runtime.spawn('/counter/a', { args: { odd: ODD }, tags: { team: 'red' } })
    for (const key of ['one', 'two', 'three', 'four']) await send('/counter/a', key)
    await send('/counter/a', 'later', { afterMs: '1h' })
    for (const type of ['sleeper', 'parent', 'faulty', 'agent']) await send(`/${type}/a`, 'first')
    for (const id of ['paused', 'stopped', 'purged']) await send(`/counter/${id}`, 'first')
    await runtime.settle()

    await runtime.pause('/counter/paused')
    await send('/counter/paused', 'queued')
    await runtime.kill('/counter/stopped')
    await runtime.kill('/counter/purged', { purge: true })
    await postNews(runtime, 'PUT', { title: ODD })
    await runtime.spawn('/watcher/a')
    await runtime.spawn('/counter/owned', { owner: OWNER })
    const { token } = await runtime.createToken({ workspace: 'acme', scopes: ['admin'] })
    const headers = { 'Wakelog-Workspace': 'acme' }
    const body = JSON.stringify({ initialMessage: 'hello' })
    await runtime.fetch('/v1/entities/counter/a', { method: 'PUT', headers, body })
    await runtime.settle()

    const backup = String(gunzipSync(await buffer(await runtime.backup())))
    assert.match(backup, /"table":"snapshots"/, 'No entity has a snapshot.')
    return { backup, facts: `${JSON.stringify({ token, seen: await look(runtime) }, null, 1)}\n` }
  } finally {
    await runtime.stop()
  }
}

const dataDir = mkdtempSync(join(tmpdir(), 'wakelog-'))
const server = await startPostgres('fsync=off')
try {
  const databaseUrl = `${server.url}?schema=${SCHEMA}`
  const [sqlite, postgres] = [await fill({ dataDir }), await fill({ dataDir, databaseUrl })]
  const files = {
    'sqlite.sql': dumpSqlite(dataDir),
    'sqlite.json': sqlite.facts,
    'postgres.sql': await dumpPostgres(databaseUrl),
    'postgres.json': postgres.facts,
    'backup.jsonl': sqlite.backup,
  }
  mkdirSync(folder, { recursive: true })
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  console.log(`Wrote ${folder}.`)
} finally {
  await server.remove()
  rmSync(dataDir, { recursive: true })
}
