#!/usr/bin/env node
import { codeOf } from '../protocol/errors.js'
import { runCommand } from './run-command.js'

// A reader such as `head` that has seen enough is no failure.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : 1))
process.stderr.on('error', () => {})

const exitCode = await runCommand(process.argv.slice(2))
// A config may have left timers or sockets behind, so the process is ended, not left to end.
if (exitCode !== undefined) process.stderr.write('', () => process.exit(exitCode))
