import { createRequire } from 'node:module'

/** How Wakelog introduces itself to MCP servers and clients. */
export function implementation(): { name: string; version: string } {
  const { version } = createRequire(import.meta.url)('wakelog/package.json') as { version: string }
  return { name: 'wakelog', version }
}
