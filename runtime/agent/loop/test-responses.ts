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
import { takeOutput } from './output.js'

/** Takes the place of the run's turns. Returns the run's finish reason. */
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
  run.result.text = (await step(run, 'model', respond, { announce: true, keepEffects: true })).text
  const fault = await takeOutput(run)
  if (fault) throw fault
  return 'stop'
}

function latestMessage(run: Run): string {
  const row = conversation(run.session.view).findLast(({ message }) => message.role === 'user')
  const parts = row?.message.content ?? []
  return parts.map((part) => (part.type === 'text' ? part.text : '')).join('\n')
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
      const call = { key, run_id: run.id, tool_call_id: key, tool_name, args }
      const row = { ...call, status: 'executing' as const }
      calls.push(row)
      stream.endBlock()
      stream.show()
      run.journal.emit([timelineChange('toolCalls', row)])
    },

    onToolCallEnd(name, given, isError = false) {
      const call = calls.find((each) => each.tool_name === name && each.status === 'executing')
      if (!call) return
      const result = textOf(given)
      const error = isError ? result : undefined
      const ended = { ...call, result, error, status: isError ? 'failed' : 'completed' } as const
      calls[calls.indexOf(call)] = ended
      run.journal.emit([timelineChange('toolCalls', ended, 'update')])
    },
  }
}
