import { codeOf, messageOf } from '../../../protocol/errors.js'
import type { McpErrorKind } from './wire.js'

/** A failure of an MCP server, or of the way to it. It ends as a status or as a tool's result. */
export class Fault extends Error {
  constructor(
    readonly kind: McpErrorKind,
    message: string,
    readonly about: {
      /** The server has certainly not acted on the request, so it may be made again. */
      undelivered?: boolean
      /** A person must give consent there. */
      authUrl?: string
      status?: number
      /** That of a JSON-RPC error. */
      code?: number
    } = {},
  ) {
    super(message)
  }
}

export function toFault(error: unknown, kind: McpErrorKind = 'transport_error'): Fault {
  return error instanceof Fault ? error : new Fault(kind, explain(error))
}

/** Whether the server may have acted on the request, or be at work on it still. */
export function leavesOutcomeOpen({ kind, about }: Fault): boolean {
  return (kind === 'timeout' || kind === 'transport_error') && !about.undelivered
}

/** For a call whose server has already acted on an earlier request of it. */
export function midway({ kind, message }: Fault): Fault {
  return new Fault(kind, `${message} The call had begun, so part of it may have taken effect.`)
}

/** `fetch` says only that it failed. Its cause says why. */
export function explain(error: unknown): string {
  const cause = error instanceof Error ? codeOf(error.cause) : undefined
  return sentence(cause ? `${messageOf(error)} (${cause})` : messageOf(error))
}

const LONGEST_SENTENCE = 2000

/** Someone else's text, made fit to stand among ours. */
export function sentence(text: string): string {
  const line = text.replace(/\s+/g, ' ').trim().slice(0, LONGEST_SENTENCE).toWellFormed()
  return /[.!?]$|^$/.test(line) ? line : `${line}.`
}
