import { CommanderError } from 'commander'
import { messageOf } from '../protocol/errors.js'
import { refuseBun } from '../runtime/network/bun.js'
import { createProgram } from './program.js'
import { oneLine } from './terminal.js'

const USAGE_ERROR = 2

/**
 * Runs one command line. If it was cut short, by a failure or by `--help`, this has said why and
 * gives the exit code. Otherwise it gives none, since a server that it started goes on.
 */
export async function runCommand(args: string[]): Promise<number | undefined> {
  try {
    refuseBun('The agents command')
    await createProgram().parseAsync(args, { from: 'user' })
    return undefined
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : USAGE_ERROR
    process.stderr.write(`error: ${oneLine(messageOf(error))}\n`)
    return 1
  }
}
