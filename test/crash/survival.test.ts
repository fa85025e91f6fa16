import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { scratchFolder } from '../support/folders.js'
import { command, fixture, launch, startProcess } from '../support/processes.js'

test('an unhandled rejection in a handler is logged, and the server goes on', async () => {
  const server = await startProcess(fixture('app.config.ts'))
  await server.run('send', '/echo/a', 'reject', '--spawn', '--wait')

  await expect.poll(() => server.process.output.stderr).toContain('Nobody hears this')
  expect(await server.run('send', '/echo/a', 'still here', '--wait')).toMatchObject({
    code: 0,
    stdout: 'still here\n',
  })
})

test('an order that waits through a SIGKILL is charged once and shipped', async () => {
  const server = await startProcess(fixture('app.config.ts'))
  const client = createAgentsClient({ baseUrl: server.url })
  const asking = client.ask('/order/a', { cents: 500, wait: '1s' }, { spawn: true })
  await expect
    .poll(() =>
      client.state('/order/a').then(
        ({ progress }) => progress,
        () => [],
      ),
    )
    .toHaveLength(1)
  await server.crash()

  expect((await asking).result).toMatch(/^Shipped/)
  expect((await client.state('/order/a')).progress).toMatchObject([{ note: 'shipped' }])
})

test.skipIf(process.platform === 'win32')(
  'when no file may grow, writes are refused and all that was acknowledged is kept',
  async () => {
    const dataDir = scratchFolder()
    const start = [
      process.execPath,
      command,
      'start',
      fixture('app.config.ts'),
      '--port',
      '0',
      '--data',
      dataDir,
    ]
    const limited = launch('sh', ['-c', 'ulimit -f 2048 && exec "$@"', 'sh', ...start])
    const [, baseUrl] = await limited.printed(/listening on (\S+)\n/)
    const client = createAgentsClient({ baseUrl, retryMs: 0 })

    let acknowledged = 0
    let refusal
    while (!refusal && acknowledged < 100) {
      await client.ask('/counter/a', 'x'.repeat(100_000), { spawn: true }).then(
        () => acknowledged++,
        (error) => (refusal = error),
      )
    }
    expect(refusal.message).toMatch(/disk/)
    expect((await client.state('/counter/a')).totals).toEqual([{ key: 'n', value: acknowledged }])
    await limited.kill()

    const server = await startProcess(fixture('app.config.ts'), { dataDir })
    expect((await server.run('send', '/counter/a', 'more', '--wait')).stdout).toBe(
      `${acknowledged + 1}\n`,
    )
  },
)
