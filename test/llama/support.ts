import { once } from 'node:events'
import { createServer, request as httpRequest } from 'node:http'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { text } from 'node:stream/consumers'
import { expect, inject, onTestFinished } from 'vitest'
import { agentType } from '../support/agents.js'
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'
import { startServer } from '../support/runtimes.js'
import { SENTENCE } from './model/transitions.js'
import { writeModel } from './model/write.js'

export const CONFIG = join(root, 'test/llama/agent.config.ts')

export const sentence = expect.stringMatching(new RegExp(`^${SENTENCE}$`))

/** With these flags a reply goes on past the window, so an endless one ends only when it is stopped. */
export const NO_END = ['--context-shift']

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address().port
}

async function freePort() {
  const server = createServer()
  const port = await listen(server)
  await once(server.close(), 'close')
  return port
}

/**
 * Passes every request on unchanged, and notes each model call as `{ body, status, reply }`. When
 * the connection on either side breaks, so does the other.
 */
async function startRecorder(target, calls) {
  const recorder = createServer(async (request, response) => {
    const { url, method, headers } = request
    const body = await text(request)
    const call = { body: undefined, status: undefined, reply: '' }
    if (url.endsWith('/chat/completions'))
      calls.push(Object.assign(call, { body: JSON.parse(body) }))

    const onward = httpRequest(target + url, { method, headers, agent: false }, (reply) => {
      call.status = reply.statusCode
      reply.setEncoding('utf8').on('data', (chunk) => (call.reply += chunk))
      pipeline(reply, response.writeHead(reply.statusCode, reply.headers), () => {})
    })
    onward.on('error', () => response.destroy()).end(body)
    response.on('close', () => onward.destroy())
  })
  onTestFinished(() => void recorder.close().closeAllConnections())
  return `http://127.0.0.1:${await listen(recorder)}`
}

/** `llama-server` on loopback with the tiny model. It can be killed, and started again on its port. */
export async function startLlama({ window = 4096, flags = [] } = {}) {
  const model = join(scratchFolder(), 'tiny.gguf')
  writeModel(model)
  const port = await freePort()
  const url = `http://127.0.0.1:${port}`
  const get = (path) => fetch(url + path).then((response) => response.json())

  // The server reads its settings from such variables too.
  const names = Object.keys(process.env).filter((name) => name.startsWith('LLAMA_'))
  const env = Object.fromEntries(names.map((name) => [name, undefined]))

  const calls = []
  const baseUrl = `${await startRecorder(url, calls)}/v1`
  const llama = {
    calls,
    choice: { provider: 'openai-compatible', model: 'tiny', baseUrl },
    kill: undefined,
    isBusy: async () => (await get('/slots')).some((slot) => slot.is_processing),
    async start(contextSize = window) {
      const address = ['--host', '127.0.0.1', '--port', port]
      const settings = ['--ctx-size', contextSize, '--threads', 1, '--jinja', '--offline']
      const args = ['--model', model, ...address, ...settings, ...flags].map(String)
      const { kill, output } = launch(inject('llamaServer'), args, { env })
      llama.kill = kill
      const health = () =>
        get('/health').then(
          ({ status }) => status ?? output.stderr,
          () => output.stderr,
        )
      await expect.poll(health).toBe('ok')
    },
  }
  await llama.start()
  return llama
}

/** `/agent/a` on a real server, with `llama-server` for its model. Nothing tells it the window. */
export async function startLlamaAgent(config = {}, options?) {
  const llama = await startLlama(options)
  const server = await startServer({
    agent: agentType({ systemPrompt: 'Be brief.', ...llama.choice, ...config }),
  })
  return {
    llama,
    server,
    /** Gives the run's result, or throws its error with the last exchange. */
    async say(text, rest = {}) {
      const { result, error } = await server.call('/agent/a', { text, ...rest })
      if (error) throw new Error(`${error.message}\n${JSON.stringify(llama.calls.at(-1))}`)
      return result
    },
    post: (text) => server.post('/agent/a', { text }),
    rows: (name) => server.rows('/agent/a', name),
  }
}

/** The usage that the server reported at the end of a call's stream, under Wakelog's names. */
export function usageOf({ reply }) {
  const { usage } = JSON.parse(
    reply
      .match(/^data: (\{.*)/gm)
      .at(-1)
      .slice('data: '.length),
  )
  return {
    inputTokens: usage.prompt_tokens,
    outputTokens: usage.completion_tokens,
    cacheReadTokens: usage.prompt_tokens_details.cached_tokens,
  }
}

/** The statuses and bodies of the calls that the server refused. */
export const refusalsOf = ({ calls }) =>
  calls.filter(({ status }) => status !== 200).map(({ status, reply }) => `${status} ${reply}`)
