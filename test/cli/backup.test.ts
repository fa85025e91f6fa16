import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { newDatabase } from '../support/postgres.js'
import { agents } from '../support/processes.js'
import { count, startServer } from '../support/runtimes.js'
import { startS3 } from '../support/s3.js'

const types = { counter: (ctx) => count(ctx) }

async function setUp() {
  const [server, s3, cwd] = [
    await startServer(types, { token: 'sesame' }),
    await startS3(),
    scratchFolder(),
  ]
  await server.call('/counter/a')
  const env = { ...s3.env, AGENTS_URL: server.url, AGENTS_TOKEN: 'sesame', DATABASE_URL: '' }
  return { server, cwd, run: (...args) => agents(args, { cwd, env }) }
}

test.each(['backups/', 's3://acme/nightly/'])(
  'a running server is copied to %s and back',
  async (to) => {
    const { cwd, run } = await setUp()
    const saved = await run('backup', to)
    expect(saved).toMatchObject({ code: 0, stderr: expect.stringContaining('Saved 1 entity and') })
    const name = saved.stdout.trim()
    expect(name).toMatch(/wakelog-\d{8}T\d{6}Z\.jsonl\.gz$/)

    expect((await run('restore', name, '--check')).stdout).toContain('is sound')
    expect((await run('restore', name)).stdout).toContain('into .agents')
    expect(await run('restore', name)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('holds data already'),
    })
    const copy = await startServer(types, { dataDir: join(cwd, '.agents') })
    expect((await copy.call('/counter/a')).result).toBe(2)
  },
)

test(
  'a stopped server moves to Postgres and back, and a failed backup leaves nothing',
  { tags: ['system'] },
  async () => {
    const { server, cwd, run } = await setUp()
    const failure = async (...args) => {
      const { code, stderr } = await run('backup', 'a.gz', ...args)
      return code === 1 && stderr
    }
    expect(await failure('--data', server.dataDir)).toContain('in use')
    expect(await failure('--data', 'typo')).toContain('no data in typo')
    expect(await failure('--workspace', 'acme')).toContain('every workspace')
    await server.stop()
    expect(await failure()).toContain('No server answers')
    expect(readdirSync(cwd)).toEqual([])

    expect(await run('backup', 'a.gz', '--data', server.dataDir)).toMatchObject({
      code: 0,
      stdout: 'a.gz\n',
    })

    expect((await run('restore', 'a.gz', '--database-url', '')).stderr).toContain('is empty')
    const databaseUrl = newDatabase()
    expect((await run('restore', 'a.gz', '--database-url', databaseUrl)).stdout).toContain(
      'into Postgres',
    )
    expect((await (await startServer(types, { databaseUrl })).call('/counter/a')).result).toBe(2)

    await run('backup', 'b.gz', '--database-url', databaseUrl)
    await run('restore', 'b.gz', '--data', 'back')
    const back = await startServer(types, { dataDir: join(cwd, 'back') })
    expect((await back.call('/counter/a')).result).toBe(3)
  },
)
