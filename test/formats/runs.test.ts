import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { openStore } from '../../runtime/store/open.js'
import { testRuntimeOn } from '../../runtime/testing/test-runtime.js'
import { scratchFolder } from '../support/folders.js'
import { loadSqlite } from './dumps.js'
import { createApp, messages, options } from './runs/app.js'

test.each(Object.keys(messages))(
  'the run of %s, half done in format 1, ends with nothing repeated',
  async (url) => {
    const dataDir = scratchFolder()
    loadSqlite(dataDir, readFileSync(new URL('runs/format-1.sql', import.meta.url), 'utf8'))
    const { registry, done } = createApp()
    const runtime = testRuntimeOn(await openStore({ dataDir }), registry, options)
    onTestFinished(() => runtime.stop())

    const request = (await runtime.requests()).find(({ entityUrl }) => entityUrl === url)
    await runtime.answer(request.id, { approved: true })
    await runtime.settle()

    expect(await runtime.outcome(url, 'first', { timeout: 0 })).toMatchObject({
      status: 'completed',
      text: '{"paid":true}',
    })
    expect(done).toEqual(['pay', 'reply 3'])
  },
)
