import { CommanderError } from 'commander'
import { WakelogError } from '../protocol/errors.js'
import { say } from './terminal.js'

/** The error for an argument, a flag or a file that a command cannot use. */
export const mistake = (message: string): WakelogError => new WakelogError('INVALID_VALUE', message)

/** For wrong usage that the parser cannot see. Like the parser's errors, it has been said already. */
export function usageError(message: string): CommanderError {
  say(`error: ${message}`)
  return new CommanderError(1, 'agents.usage', message)
}
