// @module-tag system
/** `sslmode` against a real Postgres with a private authority. Where `psql` is installed, it must agree. */
import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest'
import { Database } from '../../../runtime/store/postgres/database.js'
import { openPostgresStore } from '../../../runtime/store/postgres/postgres-store.js'
import { encodings } from '../../cli/support.js'
import { makeAuthority } from '../../support/certificates.js'
import { scratchFolder } from '../../support/folders.js'
import { setVariables } from '../../support/variables.js'
import { startPostgres } from '../../support/postgres-server.js'
import { newDatabase } from '../../support/postgres.js'
import { count, range, startServer } from '../../support/runtimes.js'

const IS_ENCRYPTED = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()'
const RULES = `host all postgres all trust
hostssl all secure all trust
hostnossl all plain all trust
hostssl all holder all cert
local all all trust`

const folder = mkdtempSync(join(tmpdir(), 'wakelog-tls-'))
const authority = makeAuthority(folder)
const [ours, stranger] = [authority.file, makeAuthority(folder, 'stranger').file]
const holder = authority.issue('holder')
let postgres, home

beforeAll(async () => {
  postgres = await startPostgres('unix_socket_directories=/tmp')
  const database = new Database(postgres.url)
  for (const role of ['secure', 'plain', 'holder'])
    await database.query(`CREATE ROLE ${role} LOGIN SUPERUSER`)
  await database.close()

  // The certificate is for localhost, and not for 127.0.0.1.
  const { cert, key } = authority.issue('localhost')
  postgres.put('server.crt', cert)
  postgres.put('server.key', key)
  postgres.put('root.crt', readFileSync(ours))
  postgres.put('pg_hba.conf', RULES)
  postgres.put('postgresql.auto.conf', "ssl = on\nssl_ca_file = 'root.crt'")
  await postgres.stop()
  await postgres.start()
})

afterAll(async () => {
  await postgres?.remove()
  rmSync(folder, { recursive: true })
})

beforeEach(() => setVariables({ HOME: (home = scratchFolder()) }))

/** `secure@localhost?sslmode=require` as a whole URL. */
function urlOf(short) {
  const [, place, query = ''] = /^([^?]*)(\?.*)?$/.exec(short)
  const files = query
    .replace('OURS', ours)
    .replace('STRANGER', stranger)
    .replace('HOLDER', `sslcert=${holder.certFile}&sslkey=${holder.keyFile}`)
  return `postgres://${place}:${new URL(postgres.url).port}/postgres${files}`
}

/** `tls`, `plain`, or the message of the failure. */
async function connect(url) {
  let database
  try {
    database = new Database(url)
    // Several at once, as when a server starts.
    const answers = await Promise.all(range(3).map(() => database.query(IS_ENCRYPTED)))
    return [...new Set(answers.map(([{ ssl }]) => (ssl ? 'tls' : 'plain')))].join()
  } catch (error) {
    return error.message
  } finally {
    await database?.close()
  }
}

async function expectAsPsql(url, expected) {
  expect(await connect(url)).toMatch(expected)
  const { error, stdout } = spawnSync('psql', ['-XwAt', '-c', IS_ENCRYPTED, url], {
    encoding: 'utf8',
  })
  if (!error) expect(stdout.trim()).toBe({ tls: 't', plain: 'f' }[expected] ?? '')
}

test.each([
  ['postgres@localhost', 'tls'],
  ['postgres@localhost?sslmode=disable', 'plain'],
  ['secure@localhost?sslmode=disable', /no encryption.*use sslmode=require/],
  ['postgres@localhost?sslmode=allow', 'plain'],
  ['secure@localhost?sslmode=allow', 'tls'],
  ['postgres@localhost?sslmode=prefer', 'tls'],
  ['plain@localhost?sslmode=prefer', 'plain'],
  ['postgres@localhost?sslmode=prefer&sslrootcert=STRANGER', 'plain'],
  ['secure@localhost?sslmode=prefer&sslrootcert=STRANGER', /not trusted.*Without TLS: no pg_hba/],
  ['postgres@127.0.0.1?sslmode=require', 'tls'],
  ['plain@localhost?sslmode=require', /no pg_hba.conf entry/],
  ['postgres@127.0.0.1?sslmode=require&sslrootcert=OURS', 'tls'],
  ['postgres@localhost?sslmode=require&sslrootcert=STRANGER', /not trusted.*sslrootcert/],
  ['postgres@127.0.0.1?sslmode=verify-ca&sslrootcert=OURS', 'tls'],
  ['postgres@localhost?sslmode=verify-ca&sslrootcert=STRANGER', /not trusted/],
  ['postgres@localhost?sslmode=verify-ca', /not trusted.*sslrootcert/],
  ['postgres@localhost?sslmode=verify-full&sslrootcert=OURS', 'tls'],
  ['postgres@127.0.0.1?sslmode=verify-full&sslrootcert=OURS', /for another host.*verify-ca/],
  ['postgres@localhost?sslmode=verify-full', /not trusted.*sslrootcert/],
  ['postgres@localhost?sslmode=verify-full&sslrootcert=system', /not trusted/],
  ['postgres@localhost?sslmode=verify-full&sslrootcert=/no/ca', /\/no\/ca \(sslrootcert\).*ENOENT/],
  ['postgres@localhost?sslmode=disable&sslmode=require', 'tls'],
  ['postgres@localhost?sslmode=required', /sslmode is "required". Give disable/],
  ['holder@localhost?sslmode=require&HOLDER', 'tls'],
  ['holder@localhost?sslmode=require', /client certificate. Give sslcert and sslkey/],
  ['postgres@%2Ftmp?sslmode=verify-full', 'plain'],
])('%s: %s', (short, expected) => expectAsPsql(urlOf(short), expected))

test.each([
  ['postgres@localhost?ssl=true', /not trusted/],
  ['postgres@localhost?ssl=0', 'plain'],
  ['postgres@localhost?sslmode=no-verify&sslrootcert=STRANGER', 'tls'],
  ['postgres@localhost?sslrootcert=OURS', 'tls'],
  ['postgres@127.0.0.1?sslrootcert=OURS', /for another host/],
  ['postgres@localhost?sslmode=require&channel_binding=require', /not trusted.*sslrootcert/],
  ['postgres@localhost?sslmode=prefer&channel_binding=require', /not trusted.*sslrootcert/],
  ['postgres@localhost?sslmode=require&channel_binding=require&sslrootcert=OURS', 'tls'],
  ['postgres@localhost?sslmode=require&channel_binding=prefer', 'tls'],
  ['postgres@localhost?uselibpqcompat=true&sslmode=require', 'tls'],
  ['postgres@localhost?sslmode=require&sslrootcert=system', /needs sslmode=verify-full/],
])("the driver's own forms are no weaker than they are there, %s: %s", async (short, expected) => {
  expect(await connect(urlOf(short))).toMatch(expected)
})

test('the other parameters reach the driver as written, beside a password with a bare "%"', async () => {
  const url = urlOf('postgres:50%off@localhost?sslmode=require&options=-cwork_mem=7MB')
  const database = new Database(url)
  onTestFinished(() => database.close())
  expect(await database.query('SHOW work_mem')).toEqual([{ work_mem: '7MB' }])
})

test('the variables count where the URL is silent', async () => {
  setVariables({ PGSSLMODE: 'verify-full', PGSSLROOTCERT: ours })
  await expectAsPsql(urlOf('postgres@localhost'), 'tls')
  await expectAsPsql(urlOf('postgres@127.0.0.1'), /for another host/)
  await expectAsPsql(urlOf('postgres@127.0.0.1?sslmode=disable'), 'plain')
  setVariables({ PGSSLMODE: 'require', PGSSLROOTCERT: '/no/ca' })
  await expectAsPsql(urlOf('postgres@127.0.0.1'), 'tls')
  setVariables({ PGSSLMODE: 'on' })
  await expectAsPsql(urlOf('postgres@127.0.0.1'), /PGSSLMODE is "on"/)
})

test('~/.postgresql/root.crt is the authority when none is named', async () => {
  mkdirSync(join(home, '.postgresql'))
  writeFileSync(join(home, '.postgresql/root.crt'), readFileSync(ours))
  await expectAsPsql(urlOf('postgres@localhost?sslmode=verify-full'), 'tls')
  writeFileSync(join(home, '.postgresql/root.crt'), readFileSync(stranger))
  await expectAsPsql(urlOf('postgres@localhost?sslmode=require'), /not trusted/)
})

test('a broken file in ~/.postgresql stops only a URL that asks for TLS', async () => {
  mkdirSync(join(home, '.postgresql'))
  writeFileSync(join(home, '.postgresql/postgresql.crt'), holder.cert)
  await expectAsPsql(urlOf('postgres@localhost'), 'plain')
  await expectAsPsql(urlOf('postgres@localhost?sslmode=require'), /needs its key/)
})

test('a server with no TLS will do for prefer, and not for require', async () => {
  const url = new URL(newDatabase())
  url.search = ''
  await expectAsPsql(`${url}?sslmode=prefer`, 'plain')
  await expectAsPsql(`${url}?sslmode=require`, /does not support SSL.*sslmode=prefer/)
})

test('a bundle of authorities is read as people save it, and another file is refused', async () => {
  const file = join(home, 'my ca.pem')
  const url = urlOf(
    `postgres@localhost?sslmode=verify-full&sslrootcert=${encodeURIComponent(file)}`,
  )
  for (const name of ['UTF-8 with a mark, and CRLF', 'UTF-16 LE']) {
    writeFileSync(file, encodings[name](`${readFileSync(stranger)}\n${readFileSync(ours)}`))
    expect(await connect(url)).toBe('tls')
  }
  writeFileSync(file, '<html>Not found</html>')
  expect(await connect(url)).toContain('is not in the PEM format')
})

test('a start that fails on TLS does not blame a database that is running', async () => {
  const opening = openPostgresStore(urlOf('postgres@localhost?sslmode=verify-full'), 10_000)
  await expect(opening).rejects.toMatchObject({
    code: 'DATA_UNREADABLE',
    message: expect.stringMatching(/not trusted.*server's authority\.$/),
  })
})

test.each(['require', 'allow'])('a node runs and listens with sslmode=%s', async (mode) => {
  const databaseUrl = urlOf(`secure@localhost?sslmode=${mode}&schema=${mode}_it`)
  const server = await startServer({ it: (ctx) => count(ctx) }, { databaseUrl })
  expect((await server.call('/it/a')).result).toBe(1)

  const database = new Database(postgres.url)
  const listening = `SELECT FROM pg_stat_activity WHERE query = 'LISTEN "${mode}_it"'`
  await expect.poll(() => database.query(listening)).toHaveLength(1)
  await database.close()
})
