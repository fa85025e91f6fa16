import { WakelogError } from '../protocol/errors.js'

/** The error for an argument, a flag or a file that a command cannot use. */
export const mistake = (message: string): WakelogError => new WakelogError('INVALID_VALUE', message)
