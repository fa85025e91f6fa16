// These follow the code for Windows on another system, with a script in place of taskkill.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import '../../../../runtime/features/mcp/client/connection.js'
import { scratchFolder } from '../../../support/folders.js'
import { isAlive, pidsIn, startRegistry, stdioServer } from './support.js'

const elsewhere = test.skipIf(process.platform === 'win32')

function pretendWindows() {
  const { platform } = process
  Object.defineProperty(process, 'platform', { value: 'win32' })
  onTestFinished(() => {
    Object.defineProperty(process, 'platform', { value: platform })
    vi.unstubAllEnvs()
  })
}

elsewhere('on Windows a Path in env takes the place of the inherited PATH', async () => {
  const { registry, call } = await startRegistry()
  pretendWindows()
  await registry.addServer({ name: 's', ...stdioServer({ Path: '/own' }) })
  const { env } = JSON.parse(await call('s', 'about'))
  expect(Object.entries(env).filter(([name]) => /^path$/i.test(name))).toEqual([['PATH', '/own']])
})

elsewhere('on Windows a server that does not end is ended with its whole tree', async () => {
  const root = scratchFolder()
  const [PIDS, args] = [join(root, 'pids'), join(root, 'args')]
  mkdirSync(join(root, 'System32'))
  const script = `#!/bin/sh\necho "$@" > "${args}"\nkill -9 "$2"\n`
  writeFileSync(join(root, 'System32', 'taskkill.exe'), script, { mode: 0o755 })

  const { registry } = await startRegistry()
  pretendWindows()
  vi.stubEnv('SystemRoot', root)
  await registry.addServer({ name: 's', ...stdioServer({ PIDS, STUBBORN: '1' }) })
  await registry.close()

  const [pid] = pidsIn(PIDS)
  expect(readFileSync(args, 'utf8')).toBe(`/pid ${pid} /t /f\n`)
  expect(isAlive(pid)).toBe(false)
})
