import { globalAgent } from 'node:http'
import { vi } from 'vitest'

/**
 * Runs a command in this process, and gives what a process of its own would have ended with. It
 * suits a command that calls a server and returns: not one that reads `.env` or loads a config.
 */
export async function runInProcess(args, { env = {} } = {}) {
  const { runCommand } = await import('../../cli/run-command.js')
  if (vi.isMockFunction(process.stdout.write))
    throw new Error('Another command is running in this process. Launch one of the two.')

  const output = { stdout: '', stderr: '' }
  const spies = Object.keys(output).map((name) =>
    vi.spyOn(process[name], 'write').mockImplementation((text) => ((output[name] += text), true)),
  )
  const given = process.env
  process.env = { ...given, ...env }
  try {
    return { code: (await runCommand(args)) ?? 0, signal: null, ...output }
  } finally {
    process.env = given
    for (const spy of spies) spy.mockRestore()
    // A process takes its connections with it, so the next command never meets a dead one.
    for (const socket of Object.values(globalAgent.freeSockets).flat()) socket.destroy()
  }
}
