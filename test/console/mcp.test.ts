// @module-tag system
// @module-tag isolated
import { expect, onTestFinished, vi } from 'vitest'
import { mcp } from 'wakelog'
import { startProtected } from '../runtime/features/mcp/oauth-server.js'
import { modernStdioServer, resultsIn, startMock } from '../runtime/features/mcp/support.js'
import { agentType, calling } from '../support/agents.js'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { startServer } from '../support/runtimes.js'

browserTest(
  'MCP servers are listed with their tools, authorised, reconnected and disabled',
  async () => {
    vi.stubEnv('AGENTS_CONFIG_DIR', scratchFolder())
    onTestFinished(() => void vi.unstubAllEnvs())
    const docs = await startMock({ search: { run: () => '', description: 'Finds <b>pages</b>.' } })
    const crm = await startProtected({ whoami: () => 'you' })
    const servers = [
      { name: 'docs', url: docs.url },
      { name: 'crm', url: crm.url },
    ]
    const server = await startServer(
      {},
      { mcp: { servers, configFiles: [], openAuthorizeUrl() {} } },
    )
    const page = await openPage(`${server.url}/#/mcp`)
    const card = (name) => page.getByRole('article', { name })
    const reaches = (name, status) => expect.poll(textsOf(card(name), '.status')).toEqual([status])

    await reaches('docs', 'ready')
    await card('docs').getByText('1 tool').click()
    await expect
      .poll(textsOf(card('docs'), 'dt, dd'))
      .toEqual(['mcp__docs__search', 'Finds <b>pages</b>.'])
    await reaches('crm', 'authenticating')
    await expectAccessible(page, 'mcp')
    await press(card('docs'), 'Disable')
    await reaches('docs', 'disabled')
    await press(card('docs'), 'Enable')
    await reaches('docs', 'ready')
    await docs.stop()
    await press(card('docs'), 'Reconnect')
    await reaches('docs', 'error')

    await card('crm').getByRole('link', { name: 'Authorise' }).click()
    await reaches('crm', 'ready')
    await press(card('crm'), 'Authorise again')
    await reaches('crm', 'authenticating')
  },
)

browserTest("an MCP server's question is shown among the requests, and answered", async () => {
  const model = await startModelServer([calling('mcp__s__book'), 'Done.'])
  const agent = agentType({ ...model.config(), tools: mcp.tools(['s']) })
  const server = await startServer({ agent }, { mcp: { servers: { s: modernStdioServer() } } })
  const id = await server.post('/agent/a', { text: 'Go' })
  const page = await openPage(`${server.url}/#/requests`)
  const card = page.getByRole('article', { name: 'Request of /agent/a' })

  await card.getByText('Which seat for trip?').waitFor()
  await press(card, 'Answer')
  await card.getByRole('textbox').fill('3A')
  await press(card, 'Send the answer')
  expect(resultsIn(await server.outcome('/agent/a', id))[0]).toContain('{"seat":"3A"}')
})

browserTest('a server that the config disables stays enabled across a restart', async () => {
  const { url } = await startMock({ search: () => '' })
  const server = await startServer({}, { mcp: { servers: { docs: { url, disabled: true } } } })
  const page = await openPage(`${server.url}/#/mcp`)
  await press(page, 'Enable')
  await expect.poll(textsOf(page, '.server .status')).toEqual(['ready'])
  await server.restart()
  await page.reload()
  await expect.poll(textsOf(page, '.server .status')).toEqual(['ready'])
})
