import { realpathSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { calling } from '../../../support/agents.js'
import { scratchFolder } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { startServer } from '../../../support/runtimes.js'
import { stdioServer, toolsOf } from './support.js'

test("horton and a worker call a server of the working directory's mcp.json", async () => {
  const workingDirectory = realpathSync(scratchFolder())
  const file = join(workingDirectory, 'mcp.json')
  writeFileSync(file, JSON.stringify({ servers: { s: stdioServer({}, '${workspaceRoot}') } }))
  const model = await startModelServer((request) =>
    request.last.role === 'user' && toolsOf(request).includes('mcp__s__about')
      ? calling('mcp__s__about')
      : request.last.text,
  )
  const server = await startServer(
    {},
    {
      builtins: true,
      workingDirectory,
      model: { provider: 'openai-compatible', model: 'local', baseUrl: `${model.url}/v1` },
      mcp: { configFiles: ['mcp.json'] },
    },
  )
  await server.controlMcpServer('s', 'reconnect')
  await server.spawn('/worker/a', { args: { systemPrompt: 'Be brief.', tools: ['read'] } })

  for (const url of ['/horton/a', '/worker/a']) {
    const { text } = await server.call(url, { text: 'Go' })
    expect(JSON.parse(text)).toMatchObject({ cwd: workingDirectory, args: [workingDirectory] })
  }
})
