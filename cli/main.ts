#!/usr/bin/env node
import { CommanderError } from 'commander'
import { refuseBun } from '../runtime/network/bun.js'
import { codeOf, messageOf } from '../protocol/errors.js'
import { createProgram } from './program.js'
import { oneLine } from './terminal.js'

const USAGE_ERROR = 2

// A reader such as `head` that has seen enough is no failure.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : 1))
process.stderr.on('error', () => {})

try {
  refuseBun('The agents command')
  await createProgram().parseAsync()
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : USAGE_ERROR)
  // A config may have left timers or sockets behind, so the process is ended, not left to end.
  process.stderr.write(`error: ${oneLine(messageOf(error))}\n`, () => process.exit(1))
}
