import { expect, test } from 'vitest'
import { closeUnfinished, summarise } from '../../protocol/log/endings.js'

const event = (type, key, fields) => ({ type, key, value: { key, ...fields }, headers: {} })

const events = [
  event('run', 'done', { status: 'started' }),
  event('text', 'first', { run_id: 'done', status: 'completed', text: 'One.' }),
  event('text', 'second', { run_id: 'done', status: 'completed', text: 'Two.' }),
  event('run', 'done', { status: 'completed' }),
  event('run', 'broken', { status: 'failed' }),
  event('error', 'why', { run_id: 'broken', error_code: 'ERR_API', message: 'No.' }),
  event('run', 'open', { status: 'started' }),
  event('step', 'step', { status: 'started' }),
  event('tool_call', 'call', { status: 'executing' }),
  event('text', 'half', { run_id: 'open', status: 'streaming' }),
  event('text_delta', '1', { text_id: 'half', delta: 'Hel' }),
  event('text_delta', '2', { text_id: 'first', delta: 'One.' }),
  event('text_delta', '3', { text_id: 'half', delta: 'lo' }),
  event('reasoning', 'thought', { status: 'streaming' }),
  event('state:jobs', 'job', { status: 'started' }),
]

test.each([
  ['failed', 'error', undefined],
  ['cancelled', 'cancelled', true],
])(
  'a wake that is %s closes its unfinished rows, the inner ones first',
  (status, reason, stopped) => {
    expect(closeUnfinished(events, status).map(({ type, value }) => [type, value])).toEqual([
      ['reasoning', { key: 'thought', status: 'interrupted' }],
      ['text', { key: 'half', run_id: 'open', status: 'interrupted', text: 'Hello' }],
      [
        'tool_call',
        { key: 'call', status: 'failed', error: `Interrupted: the run was ${status}.`, stopped },
      ],
      ['step', { key: 'step', status, finish_reason: reason }],
      ['run', { key: 'open', status, finish_reason: reason }],
    ])
  },
)

test('each run of a wake has a summary, with its completed texts or its error', () => {
  expect(summarise(events)).toEqual([
    { status: 'completed', text: 'One.\n\nTwo.' },
    { status: 'failed', text: '', error: { code: 'ERR_API', message: 'No.' } },
    { status: 'cancelled', text: '' },
  ])
})
