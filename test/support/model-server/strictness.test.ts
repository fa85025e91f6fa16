import { expect, test } from 'vitest'
import { startModelServer } from './index.js'

const user = (...content) => ({ role: 'user', content })
const assistant = (...content) => ({ role: 'assistant', content })
const text = (text) => ({ type: 'text', text })
const call = (id, name = 'add') => ({ type: 'tool_use', id, name, input: {} })
const result = (id) => ({ type: 'tool_result', tool_use_id: id, content: 'ok' })
const hello = user(text('Hello'))

test.each([
  ['no result', [hello, assistant(call('a')), hello]],
  ['no call', [hello, assistant(text('Hi')), user(result('a'))]],
  ['blank text', [user(text(' '))]],
  [
    'repeated call id',
    [hello, assistant(call('a')), user(result('a')), assistant(call('a')), user(result('a'))],
  ],
  ['Bad tool name', [hello, assistant(call('a', 'files.read')), user(result('a'))]],
  [
    'altered',
    [hello, assistant({ type: 'thinking', thinking: 'Hm', signature: 'x' }, text('Hi')), hello],
  ],
  ['lone surrogate', [user(text('\ud83d'))]],
])('the model server refuses a request for "%s"', async (reason, messages) => {
  const model = await startModelServer([])
  const body = JSON.stringify({ model: 'local', max_tokens: 10, messages })
  const response = await fetch(`${model.url}/v1/messages`, { method: 'POST', body })

  expect(response.status).toBe(400)
  expect(model.refusals.splice(0)).toEqual([expect.stringContaining(reason)])
})
