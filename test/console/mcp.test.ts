import { expect, onTestFinished, vi } from 'vitest'
import { startProtected } from '../runtime/mcp/oauth-server.js'
import { startMock } from '../runtime/mcp/support.js'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { scratchFolder } from '../support/folders.js'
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
