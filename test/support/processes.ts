import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { root, scratchFolder } from './folders.js'
import { runInProcess } from './in-process.js'
import { sized } from './sizes.js'

export const command = join(root, 'dist/cli/main.js')

export const fixture = (name) => join(root, 'test/fixtures', name)

/** Starts a program, and ends it with the test. */
export function launch(
  program,
  args,
  { env = {}, cwd = root, input = undefined, detached = false } = {},
) {
  const child = spawn(program, args, { cwd, detached, env: { ...process.env, ...env } })
  const output = { stdout: '', stderr: '' }
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text))
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text))
  child.stdin.on('error', () => {}).end(input)

  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }))
  const kill = (signal = 'SIGKILL') => (child.kill(signal), ended)
  onTestFinished(async () => void (await kill()))

  /** Resolves once standard output matches. */
  const printed = (pattern) =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => pattern.test(output.stdout) && resolve(pattern.exec(output.stdout))
      child.stdout.on('data', look)
      look()
      ended.then(({ stdout, stderr }) =>
        reject(new Error(`It ended without ${pattern}:\n${stdout}${stderr}`)),
      )
    })
  return { child, output, ended, kill, printed }
}

export const launchAgents = (args, options?) =>
  launch(process.execPath, [command, ...args], options)

export const agents = (args, options?) => launchAgents(args, options).ended

/** A short command, for which a process would cost far more than its work. The slow tier gives it one. */
export const callAgents = sized(runInProcess, agents)

/** `agents start` in a process of its own, which can be killed and started again on its port. */
export async function startProcess(config, { env = {}, dataDir = scratchFolder() } = {}) {
  const server = {
    dataDir,
    url: undefined,
    process: undefined,
    async start() {
      const port = server.url ? new URL(server.url).port : '0'
      server.process = launchAgents(['start', config, '--port', port, '--data', dataDir], { env })
      server.url = (await server.process.printed(/listening on (\S+)\n/))[1]
    },
    async crash() {
      await server.process.kill()
      await server.start()
    },
    launch: (args, options = {}) =>
      launchAgents(args, { ...options, env: { AGENTS_URL: server.url, ...options.env } }),
    run: (...args) => callAgents(args, { env: { AGENTS_URL: server.url } }),
  }
  await server.start()
  return server
}
