import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { project } from './support.js'

// test/package/init.test.ts installs such a project, and runs it.

test('init writes a project that holds its own copy of Wakelog', async () => {
  const app = project({ 'My App (2)/.git/HEAD': '' })
  const { code, stderr } = await app.run('init', 'My App (2)', '--no-install')
  expect([code, stderr]).toEqual([0, expect.stringContaining('cd "My App (2)"\n  npm install\n')])

  const folder = join(app.cwd, 'My App (2)')
  expect(readdirSync(folder)).toEqual(
    expect.arrayContaining(['.gitignore', '.env.example', 'test']),
  )
  expect(readFileSync(join(folder, 'agents.config.ts'), 'utf8')).toContain('strictReplay: true')
  const { name, dependencies, devDependencies } = JSON.parse(
    readFileSync(join(folder, 'package.json'), 'utf8'),
  )
  expect(name).toBe('my-app-2')
  expect(existsSync(join(folder, dependencies.wakelog.replace('file:', '')))).toBe(true)
  expect(Object.keys({ ...dependencies, ...devDependencies })).toEqual([
    '@sinclair/typebox',
    'wakelog',
    '@types/node',
    'typescript',
    'vitest',
  ])
})

test.each([
  ['my-app/notes.txt', /already holds notes\.txt/],
  ['my-app/.gitignore', /already holds \.gitignore/],
  ['my-app', /is a file/],
])('init writes nothing where there is %s', async (name, message) => {
  const app = project({ [name]: 'mine' })
  const before = readdirSync(app.cwd, { recursive: true })
  expect(await app.run('init', '--no-install')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  })
  expect(readdirSync(app.cwd, { recursive: true })).toEqual(before)
})
