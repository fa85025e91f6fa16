import { startAgent } from '../support/agents.js'
import { openPage, textsOf } from '../support/browser.js'
import { startServer } from '../support/runtimes.js'

/** A page that shows a conversation, with what its tests do there. */
export function chatOn(page) {
  const box = page.getByLabel('Message', { exact: true })
  async function type(text, key = 'Enter') {
    await box.fill(text)
    await page.keyboard.press(key)
  }
  return { page, box, type, answers: textsOf(page, '.response .markdown') }
}

/** The console's page of `/agent/a`, whose model follows the script. */
export async function openChat(script, config = {}) {
  const agent = await startAgent('messages', script, config, { start: startServer })
  await agent.runtime.spawn('/agent/a')
  return { ...agent, ...chatOn(await openPage(`${agent.runtime.url}/#/agent/a`)) }
}
