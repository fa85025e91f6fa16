import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startModelServer } from '../support/model-server/index.js'
import { startServer } from '../support/runtimes.js'
import { call, project, startSite, systemOf, together, toolsOf } from './support.js'

const MACHINE = /^(bash|read|write|edit|glob|grep|notebook_edit|api_call)$/

async function startTenants(script, builtins = {}) {
  const model = await startModelServer(script)
  const { systemPrompt, ...agent } = model.config()
  const folder = project({ 'AGENTS.md': 'Ours', 'skills/a/SKILL.md': 'Ours' })
  const api = { services: [{ name: 'bank', baseUrl: 'https://bank.example' }] }
  const config = { workingDirectory: folder.root, builtins: { agent, api, ...builtins } }
  const { url } = await startServer({}, { token: 'sesame', ...config })
  const as = (workspace) => createAgentsClient({ baseUrl: url, token: 'sesame', workspace })
  const say = (workspace, text) => as(workspace).ask('/horton/a', { text }, { spawn: true })
  return { model, as, say }
}

test("a tenant has nothing of the server's machine, and a memory of its own", async () => {
  const site = await startSite(() => 'Private')
  const { model, as, say } = await startTenants(
    [
      ...[call('memorize', { text: 'Ours' }), 'Ok.'],
      ...[together(call('recall'), call('fetch_url', { url: site.url })), 'Ok.', 'Ok.'],
    ],
    { fetch: { allowPrivate: [site.host] } },
  )
  await say('default', 'Hi')
  await say('acme', 'Hi')
  await as('acme').spawn('/worker/a', { args: { systemPrompt: 'Work.', tools: ['bash', 'read'] } })
  await as('acme').ask('/worker/a', 'Go')

  const [own, , tenant, answered, worker] = model.requests
  expect(toolsOf(own).filter((name) => MACHINE.test(name))).toHaveLength(8)
  expect(toolsOf(tenant).filter((name) => MACHINE.test(name))).toEqual([])
  expect(toolsOf(worker)).toEqual([])
  expect([own, tenant].map((each) => systemOf(each).includes('Ours'))).toEqual([true, false])
  expect(answered.turns.slice(-2).map(({ text }) => text)).toEqual([
    'Nothing like that is in memory.',
    expect.stringContaining('private address'),
  ])
})

test('configure gives a tenant a folder of its own, and that is no shell', async () => {
  const theirs = project({ 'theirs.txt': '' })
  const configure = ({ workspace }) =>
    workspace === 'acme' ? { workingDirectory: theirs.root } : {}
  const { model, say } = await startTenants([call('glob', { pattern: '**' }), 'Ok.'], { configure })
  await say('acme', 'Hi')
  expect(model.requests[1].last.text).toBe('theirs.txt')
  expect(toolsOf(model.requests[0])).not.toContain('bash')
})

test('a worker is configured as the entity at the top is, and has its model', async () => {
  const [mine, others] = [project({ 'mine.txt': '' }), project({ 'others.txt': '' })]
  const configure = ({ tags }) => ({ workingDirectory: (tags.team === 'a' ? mine : others).root })
  const spawn = call('spawn_worker', { initialMessage: 'Look', tools: ['spawn_worker', 'glob'] })
  const script = [spawn, spawn, call('glob', { pattern: '*' }), 'Seen.', 'Seen.', 'Seen.']
  const { model, as } = await startTenants(script, { configure })
  await as('default').spawn('/horton/a', { tags: { team: 'a' }, args: { model: 'small' } })
  await as('default').ask('/horton/a', 'Go')
  expect([model.requests[3].last.text, model.requests[3].body.model]).toEqual(['mine.txt', 'small'])
})
