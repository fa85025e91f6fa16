import { mkdirSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { launchAgents } from '../support/processes.js'

/** A folder with some files, in which the command runs and reads `.env`. */
export function project(files = {}) {
  const cwd = realpathSync(scratchFolder())
  function save(name, content) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true })
    writeFileSync(join(cwd, name), content)
  }
  for (const [name, content] of Object.entries(files)) save(name, content)

  const launch = (args, options = {}) =>
    launchAgents(args, { cwd, ...options, env: { AGENTS_ENV_FILE: undefined, ...options.env } })
  return { cwd, save, launch, run: (...args) => launch(args).ended }
}

export const urlOf = async (server) => (await server.printed(/listening on (\S+)\n/))[1]

export const complains = (launched, pattern) =>
  expect.poll(() => launched.output.stderr).toMatch(pattern)

/** Each way in which people's programs save text. */
export const encodings = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark, and CRLF': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
  'UTF-16 LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16 BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'UTF-16 LE with no mark': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16 BE with no mark': (text) => Buffer.from(text, 'utf16le').swap16(),
}
