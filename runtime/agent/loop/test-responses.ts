/** Runs with no model, for tests and demos. */
import { WakelogError } from '../../../protocol/errors.js'
import { timelineChange, type Timeline } from '../../../protocol/log/timeline.js'
import { toJson } from '../../../protocol/values.js'
import { textOf } from '../../../support/json.js'
import type { TestBridge, TestResponses } from '../config.js'
import { conversation } from '../context/conversation.js'
import type { ReplyStream } from '../model/reply-stream.js'
import { showReply } from '../model/reply.js'
import type { Ending } from '../providers/provider.js'
import { step, type Run } from '../run.js'

export async function respondForTest(run: Run, responses: TestResponses): Promise<string> {
  if (typeof responses !== 'function' && responses.length === 0) {
    throw new WakelogError('ERR_CONFIG', 'testResponses is empty. Give it at least one text.')
  }

  async function produce(stream: ReplyStream): Promise<Ending> {
    const text =
      typeof responses === 'function'
        ? await responses(latestMessage(run), createBridge(run, stream))
        : responses[run.number % responses.length]
    stream.endBlock()
    if (text) stream.append('text', text)
    return { reason: 'stop' }
  }

  const respond = () => showReply(run, { provider: 'test', model: 'test' }, 1, produce)
  return (await step(run, 'model', respond, { announce: true, keepEffects: true })).text
}

function latestMessage(run: Run): string {
  const latest = conversation(run.session.view).findLast(
    ({ message }) => message.role === 'user',
  )?.message
  return latest?.content.map((part) => (part.type === 'text' ? part.text : '')).join('\n') ?? ''
}

function createBridge(run: Run, stream: ReplyStream): TestBridge {
  const calls: Timeline['toolCalls'][] = []
  const endBlock = () => stream.endBlock()

  return {
    onTextStart: endBlock,
    onTextDelta: (delta) => stream.append('text', delta),
    onTextEnd: endBlock,
    onReasoningStart: endBlock,
    onReasoningDelta: (delta) => stream.append('reasoning', delta),
    onReasoningEnd: endBlock,

    onToolCallStart(tool_name, given) {
      const key = `${run.id}.call${calls.length}`
      const args = toJson(given, 'The arguments', run.host.limits) ?? {}
      const row = {
        key,
        run_id: run.id,
        tool_call_id: key,
        tool_name,
        args,
        status: 'executing',
      } as const
      calls.push(row)
      stream.endBlock()
      stream.show()
      run.journal.emit([timelineChange('toolCalls', row)])
    },

    onToolCallEnd(name, given, isError = false) {
      const index = calls.findIndex(
        (call) => call.tool_name === name && call.status === 'executing',
      )
      const call = calls[index]
      if (!call) return
      const result = textOf(given)
      const error = isError ? result : undefined
      calls[index] = { ...call, result, error, status: isError ? 'failed' : 'completed' }
      run.journal.emit([timelineChange('toolCalls', calls[index], 'update')])
    },
  }
}
