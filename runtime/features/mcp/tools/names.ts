/**
 * The names under which a model sees MCP tools. Each follows from its server's name and its own
 * alone, so no other server, tool or restart can change it or make it mean something else.
 */
import { v5 as uuid } from 'uuid'

const LONGEST_NAME = 64
const LONGEST_SLUG = 32
const HASH_LENGTH = 8

/** A slug has no `__` and does not end in `_`, so a tool's name shows its server unambiguously. */
export function serverSlug(server: string): string {
  const isPlain = server.length <= LONGEST_SLUG && /^[a-z\d-]+(_[a-z\d-]+)*$/i.test(server)
  return isPlain ? server : hashed(server, LONGEST_SLUG)
}

export function exposedName(server: string, tool: string): string {
  const prefix = `mcp__${serverSlug(server)}__`
  const room = LONGEST_NAME - prefix.length
  return prefix + (tool.length <= room && /^[\w-]+$/.test(tool) ? tool : hashed(tool, room))
}

function hashed(name: string, room: number): string {
  const words = name.replace(/[^a-z\d-]+/gi, '_').slice(0, room - HASH_LENGTH - 1)
  const hash = uuid(JSON.stringify(name), uuid.URL).slice(0, HASH_LENGTH)
  return [words.replace(/^_|_$/g, ''), hash].filter(Boolean).join('_')
}
