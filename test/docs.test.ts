import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { defaultLimits } from '../protocol/limits.js'
import { codeIn, readDoc } from './support/docs.js'
import { root, scratchFolder } from './support/folders.js'
import { launch } from './support/processes.js'

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`),
]

test('each whole program in the docs compiles, and prints what its comments say', async () => {
  const cwd = scratchFolder()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/wakelog'), 'junction')
  for (const name of ['@sinclair', '@types', 'zod'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name), 'junction')
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }')

  const programs = pages.flatMap(codeIn).filter((code) => code.includes('createEntityRegistry()'))
  const files = programs.map(
    (code, index) => (writeFileSync(join(cwd, `${index}.ts`), code), `${index}.ts`),
  )
  const flags = [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--skipLibCheck',
    '--types',
    'node',
  ]
  const run = (...args) => launch(process.execPath, args, { cwd }).ended
  expect(
    await run(join(root, 'node_modules/typescript/bin/tsc'), ...flags, ...files),
  ).toMatchObject({ code: 0, stdout: '' })

  expect(programs.length).toBeGreaterThanOrEqual(3)
  for (const [index, code] of programs.entries()) {
    const said = [...code.matchAll(/^console\.log.*\/\/ (.*\n)/gm)].map(([, line]) => line).join('')
    expect(await run(`${index}.js`)).toMatchObject({ code: 0, stdout: said })
  }
})

test('every link leads to a file', () => {
  const links = pages.flatMap((page) =>
    [...readDoc(page).matchAll(/\]\(([\w./-]+)[#)]/g)].map(([, target]) =>
      join(dirname(page), target),
    ),
  )
  expect(links.length).toBeGreaterThan(10)
  expect(links.filter((link) => !existsSync(join(root, link)))).toEqual([])
})

test('the table of limits has every limit at its default', () => {
  const units = { KiB: 2 ** 10, MiB: 2 ** 20 }
  const rows = [
    ...readDoc('docs/configuration.md')
      .split('## Limits')[1]
      .matchAll(/^\| `(\w+)` +\| ([\d,]+) (.iB)?/gm),
  ]
  const documented = rows.map(([, name, number, unit]) => [
    name,
    Number(number.replaceAll(',', '')) * (units[unit] ?? 1),
  ])
  expect(Object.fromEntries(documented)).toEqual(defaultLimits)
})
