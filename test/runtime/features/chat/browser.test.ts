// @module-tag system
// @module-tag isolated
/** The hook of docs/ai-sdk-ui.md, as it is written there, in Chromium. */
import { join } from 'node:path'
import { build } from 'esbuild'
import { describe, expect } from 'vitest'
import { calling } from '../../../support/agents.js'
import { browserTest, openPage, press, textsOf } from '../../../support/browser.js'
import { codeIn } from '../../../support/docs.js'
import { root, scratchFolder } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { fixture, startProcess } from '../../../support/processes.js'
import { gate, never } from '../../../support/runtimes.js'

const page = `
import { createRoot } from 'react-dom/client'

function Part({ part, chat }) {
  if (part.type === 'text' || part.type === 'reasoning') return <p>{part.text}</p>
  if (part.type === 'file') return <p>{part.filename}</p>
  const { type, state, approval, toolCallId } = part
  if (state === 'approval-requested')
    return <button onClick={() => chat.addToolApprovalResponse({ id: approval.id, approved: true })}>Approve</button>
  if (type === 'tool-locate' && state === 'input-available')
    return <button onClick={() => chat.addToolOutput({ tool: 'locate', toolCallId, output: 'Porto' })}>Locate</button>
  return state === 'output-available' && <p>{part.output}</p>
}

function Page({ history }) {
  const chat = useConversation('a', history)
  const input = () => ({ text: document.querySelector('textarea').value, files: document.querySelector('input').files })
  return <>
    {chat.messages.map(({ id, parts }) => parts.map((part, at) => <Part key={id + at} part={part} chat={chat} />))}
    <output>{chat.status}</output>
    <textarea /><input type="file" />
    <button onClick={() => chat.sendMessage(input())}>Send</button>
    <button onClick={() => chat.sendMessage({ text: input().text, messageId: chat.messages[0].id })}>Edit</button>
    <button onClick={() => chat.regenerate()}>Regenerate</button>
    <button onClick={() => chat.stop()}>Stop</button>
  </>
}

createRoot(document.querySelector('main')).render(<Page history={await loadHistory('a')} />)
`

async function open(packages, script) {
  const outfile = join(scratchFolder(), 'page.js')
  const hook = codeIn('docs/ai-sdk-ui.md')[0].replace(/from '(.*)'/g, (all, name) =>
    packages[name] ? `from '${packages[name]}'` : all,
  )
  const stdin = { contents: hook + page, loader: 'tsx', resolveDir: root }
  await build({ stdin, outfile, bundle: true, format: 'esm', jsx: 'automatic' })

  const model = await startModelServer(script)
  const env = { ...model.env, PAGE_SCRIPT: outfile }
  const server = await startProcess(fixture('ai-sdk-page.config.ts'), { env })
  const tab = await openPage(`${server.url}/page`)
  return {
    model,
    server,
    tab,
    shows: (texts, status = 'ready') =>
      expect.poll(textsOf(tab, 'p, output')).toEqual([...texts, status]),
    say: (text, button = 'Send') =>
      tab
        .locator('textarea')
        .fill(text)
        .then(() => press(tab, button)),
  }
}

describe.each([
  [6, { ai: 'ai-6', '@ai-sdk/react': 'ai-sdk-react-6' }],
  [7, {}],
])('with ai %i', (_, packages) => {
  browserTest(
    'a page sends a file, approves, answers a tool, regenerates, edits and stops',
    async () => {
      const script = [
        { thinking: 'Hm.', ...calling('pay', 'locate') },
        'Done.',
        'Again.',
        { text: ['Long', never] },
      ]
      const { model, tab, shows, say } = await open(packages, script)
      const file = { name: 'sums.csv', mimeType: 'text/csv', buffer: Buffer.from('a,b\n1,2') }
      await tab.locator('input').setInputFiles(file)
      await say('Go')
      await press(tab, 'Approve')
      await tab.getByRole('button', { name: 'Locate' }).waitFor()
      await tab.reload()
      await press(tab, 'Locate')
      await shows(['sums.csv', 'Go', 'Hm.', 'Paid', 'Porto', 'Done.'])
      expect(JSON.stringify(model.requests[0].body)).toContain('1,2')

      await press(tab, 'Regenerate')
      await shows(['sums.csv', 'Go', 'Again.'])
      await say('Edited', 'Edit')
      await shows(['Edited', 'Long'], 'streaming')
      await press(tab, 'Stop')
      await model.requests[3].closed
      await tab.reload()
      await shows(['Edited', 'Long'])
    },
  )

  browserTest(
    'a reply goes on through a reload and a kill, and a message through an outage',
    async () => {
      const half = gate()
      const script = [{ text: ['Cut', never] }, { text: ['Who', half.pass, 'le'] }, 'Back.']
      const { model, server, tab, shows, say } = await open(packages, script)
      await say('Hi')
      await shows(['Hi', 'Cut'], 'streaming')
      await tab.reload()
      await shows(['Hi', 'Cut'], 'streaming')
      await server.crash()
      await shows(['Hi', 'Who'], 'streaming')
      half.open()
      await shows(['Hi', 'Whole'])

      await server.process.kill()
      await say('There?')
      await shows(['Hi', 'Whole', 'There?'], 'error')
      await server.start()
      await shows(['Hi', 'Whole', 'There?', 'Back.'])
      expect(model.requests).toHaveLength(3)
    },
  )
})
