import { expect, test } from 'vitest'
import { callAgents } from '../support/processes.js'
import { count, startServer } from '../support/runtimes.js'

test('the operator makes, uses, lists and revokes a token', async () => {
  const { url } = await startServer({ counter: (ctx) => count(ctx) }, { token: 'sesame' })
  const as = (AGENTS_TOKEN, line) =>
    callAgents(line.split(' '), { env: { AGENTS_URL: url, AGENTS_TOKEN } })

  const made = await as(
    'sesame',
    'token create --workspace acme --scope read,send --prefix /counter/a --expires 1h --name till',
  )
  expect(made).toMatchObject({ code: 0, stdout: expect.stringMatching(/^wl_\w+\n$/) })
  const token = made.stdout.trim()
  expect((await as(token, 'send /counter/a hi --spawn --wait')).stdout).toBe('1\n')
  expect((await as('sesame', 'ps --workspace acme')).stdout).toContain('/counter/a')

  const { stdout } = await as('sesame', 'token list')
  expect(stdout).toMatch(/^wl_\w{16} +till +acme +read,send +\/counter\/a +20\d\d-/m)
  expect(stdout).not.toContain(token)
  expect(await as('sesame', 'token create --expires 30')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('needs a unit'),
  })

  await as('sesame', `token revoke ${/wl_\w+/.exec(stdout)[0]}`)
  expect(await as(token, 'ps')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('revoked'),
  })
})
