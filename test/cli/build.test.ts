import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { loadConfigWithBuild } from '../../cli/load-config.js'
import { range } from '../support/runtimes.js'
import { project, urlOf } from './support.js'

const manifest = (name, version, rest = {}) => JSON.stringify({ name, version, ...rest })

const files = {
  'app/agents.config.ts': `import './entities/order.js'\nexport default {}`,
  'app/entities/order.ts': `import { readFileSync } from 'node:fs'
import type { Missing } from './no-such-types.js'
export {
  rate,
} from /* the same for all */ "../../shared/rates.js"

// Whatever comes from 'outside' is loaded by import() when it is needed.
export const handler = async (name) => [
  readFileSync('./orders.json'),
  await import('./später.js'),
  await import(\`./tools/\${name}.js\`),
  await import('./words/' + name),
  await import('payments'),
  await import('linked'),
  require('./old.cjs'),
]`,
  'app/entities/später.ts': `export { default } from './prices.json'`,
  'app/entities/prices.json': '{ "tea": 1 }',
  'app/entities/old.cjs': 'exports.old = 1',
  'app/entities/tools/web/search.ts': 'export const search = 1',
  'app/entities/words/en.json': '{}',
  'shared/rates.ts': 'export const rate = 1',
  'packages/linked/package.json': manifest('linked', '1.0.0', {
    exports: { import: './new.mjs', require: './old.cjs' },
  }),
  'packages/linked/new.mjs': 'export const linked = 1',
  'packages/linked/old.cjs': 'exports.linked = 1',
  'package-lock.json': '{ "lockfileVersion": 3 }',
  'node_modules/payments/package.json': manifest('payments', '1.0.0', {
    dependencies: { '@bank/api': '*' },
  }),
  'node_modules/payments/index.js': 'module.exports = require(process.env.ANYTHING)',
  'node_modules/@bank/api/package.json': manifest('@bank/api', '1.0.0'),
}

/** Each call makes a new folder. */
async function hashed(changes = {}) {
  const { cwd } = project({ ...files, ...changes })
  symlinkSync(join(cwd, 'packages/linked'), join(cwd, 'node_modules/linked'), 'junction')
  let fault
  const config = join(cwd, 'app/agents.config.ts')
  const { build } = await loadConfigWithBuild(config, (source) => (fault = source.fault))
  return { build, fault }
}

test('the same code has the same build in another folder, whatever lies beside it', async () => {
  const { build } = await hashed()
  const beside = await hashed({
    'app/.env': 'KEY=1',
    'app/.agents/detached.json': '{}',
    'app/written-by-an-agent.ts': '',
    'app/entities/orders.json': '[1]',
    'app/entities/tools/cache.json': '{}',
    'app/entities/order.ts': files['app/entities/order.ts'].replaceAll('\n', '\r\n'),
  })
  expect([build, beside.build]).toEqual([expect.stringMatching(/^[\da-f]{16}$/), build])
})

test('a change to any code that a handler may run gives another build', async () => {
  const changes = {
    'app/agents.config.ts': `${files['app/agents.config.ts']} // edited`,
    'app/entities/später.ts': `export { tea } from './prices.json'`,
    'app/entities/prices.json': '{ "tea": 2 }',
    'app/entities/old.cjs': 'exports.old = 2',
    'app/entities/tools/web/search.ts': 'export const search = 2',
    'app/entities/tools/added.ts': '',
    'app/entities/words/en.json': '{ "hi": 1 }',
    'shared/rates.ts': 'export const rate = 2',
    'packages/linked/new.mjs': 'export const linked = 2',
    'packages/linked/old.cjs': 'exports.linked = 2',
    'package-lock.json': '{ "lockfileVersion": 3, "packages": {} }',
    'node_modules/@bank/api/package.json': manifest('@bank/api', '1.0.1'),
  }
  const seen = new Set([undefined, (await hashed()).build])
  for (const [name, text] of Object.entries(changes)) {
    const { build } = await hashed({ [name]: text })
    expect(seen, name).not.toContain(build)
    seen.add(build)
  }
})

test.each([
  ['import(process.env.PLUGIN)', /later\.ts may load any code, at: import\(process/],
  ['import(`${folder}/a.js`)', /may load any code/],
  ["require('pack' + name)", /may load any code/],
  ['const load = createRequire(import.meta.url)', /may load any code/],
  ['eval(text)', /may load any code/],
])('code that has %s gets no build', async (code, fault) => {
  expect(await hashed({ 'app/entities/tools/later.ts': code })).toEqual({
    build: undefined,
    fault: expect.stringMatching(fault),
  })
})

test('a huge folder is not read, and gives no build only if an import may lead into it', async () => {
  const huge = (folder) => Object.fromEntries(range(210).map((n) => [`${folder}/${n}/a.js`, '']))
  expect(await hashed(huge('app'))).toEqual(await hashed())
  expect((await hashed(huge('app/entities/tools'))).fault).toMatch(/tools, which is too large/)
})

test('a file that is saved while the config loads gives no build', async () => {
  const config = `import { writeFileSync } from 'node:fs'
import '../shared/rates.js'
await new Promise((resolve) => setTimeout(resolve, 30))
writeFileSync(new URL('../shared/rates.ts', import.meta.url), 'export const rate = 2')
export default {}`
  expect((await hashed({ 'app/agents.config.ts': config })).fault).toMatch(/rates\.ts was written/)
})

test("a config's own build stands", async () => {
  const config = `export default { build: 'v7' }`
  expect((await hashed({ 'app/agents.config.ts': config })).build).toBe('v7')
})

test('doctor says when there is no build', async () => {
  const app = project({ 'agents.config.ts': 'export default { onStart: (a) => import(a.b) }' })
  expect((await app.run('doctor', '--port', '0')).stdout).toMatch(
    /^warning config .*agents\.config\.ts may load any code.*Set "build"/m,
  )
})

test('start gives its wakes that build, with and without --watch', async () => {
  const source = `import { defineEntity } from 'wakelog'
defineEntity('asker', { handler: (ctx) => ctx.request('input', {}) })`
  async function recordedBuild(...flags) {
    const app = project({ 'agents.config.ts': source })
    const baseUrl = await urlOf(app.launch(['start', '--port', '0', ...flags]))
    const client = createAgentsClient({ baseUrl })
    await client.spawn('/asker/a')
    await expect.poll(() => client.requests()).toHaveLength(1)
    return (await client.recordings()).recordings[0].claim.journal[0].build
  }
  const [plain, watched] = await Promise.all([recordedBuild(), recordedBuild('--watch')])
  expect([plain, watched]).toEqual([expect.any(String), plain])
})
