/** Copies servers from the configs of Claude and Cursor into an `mcp.json`. It starts none of them. */
import { existsSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { homedir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { applyEdits, modify, parseTree } from 'jsonc-parser'
import writeFileAtomic from 'write-file-atomic'
import { messageOf, quote, WakelogError } from '../../../../protocol/errors.js'
import { isObject } from '../../../../support/json.js'
import { didYouMean } from '../../../../support/suggest.js'
import { entriesOf, parseConfig, readText, SERVER_LISTS, withPlainSpaces } from './config-file.js'
import { McpError } from '../errors.js'
import { settingsFolder } from './folders.js'
import { secretsIn } from './secrets.js'
import { withOurKeys, readServer, serverKeys } from './settings.js'

export interface ImportOptions {
  /** With none, the usual places are searched. */
  files: string[]
  target: string
  /** Whether the configs that belong to the current folder count too. */
  withProject: boolean
  only?: string[]
  dryRun?: boolean
}

export interface Imported {
  name: string
  from: string
  added: boolean
  note?: string
  hasSecret?: boolean
}

/** The config files of other clients. The project's come first, and the first of a name wins. */
function usualFiles(withProject: boolean): string[] {
  const home = homedir()
  const desktop =
    process.platform === 'darwin' ? join(home, 'Library/Application Support') : settingsFolder()
  return [
    ...(withProject ? ['.mcp.json', '.cursor/mcp.json'] : []),
    join(home, '.claude.json'),
    join(home, '.mcp.json'),
    join(home, '.claude/mcp_servers.json'),
    join(desktop, 'Claude/claude_desktop_config.json'),
    join(home, '.cursor/mcp.json'),
  ].filter((file) => existsSync(file))
}

export async function importServers(
  options: ImportOptions,
): Promise<{ servers: Imported[]; problems: string[] }> {
  const { files, target, withProject, only, dryRun } = options
  const missing = files.find((file) => !existsSync(file))
  if (missing !== undefined)
    throw new WakelogError('INVALID_CONFIG', `There is no file ${missing}. Check the path.`)

  // This throws for a target that cannot be parsed, so that it is not overwritten.
  let text = withPlainSpaces(await readText(target))
  const config = parseConfig(text, target)
  const taken = new Set(entriesOf(config, target).keys())
  const list = SERVER_LISTS.find((key) => config[key]) ?? 'servers'

  const problems: string[] = []
  const found: { name: string; from: string; entry: unknown }[] = []
  const sources = files.length > 0 ? files : usualFiles(withProject)
  for (const from of new Set(sources.map((file) => resolve(file)))) {
    try {
      for (const [name, entry] of await entriesIn(from, withProject))
        found.push({ name, from, entry })
    } catch (error) {
      problems.push(messageOf(error))
    }
  }
  const names = found.map(({ name }) => name)
  const unknown = only?.find((name) => !names.includes(name))
  if (unknown !== undefined) {
    throw new WakelogError(
      'MCP_SERVER_NOT_FOUND',
      `No server ${quote(unknown)} was found.${didYouMean(unknown, names)}`,
    )
  }

  const servers: Imported[] = []
  for (const { name, from, entry } of found) {
    if (only && !only.includes(name)) continue
    const { value, ...outcome } = convert(name, entry, taken)
    servers.push({ name, from, added: value !== undefined, ...outcome })
    if (!value) continue
    taken.add(name)
    text = Array.isArray(config[list])
      ? insert(text, [list, -1], { name, ...value })
      : insert(text, [list, name], value)
  }

  if (!dryRun && servers.some(({ added }) => added)) {
    await mkdir(dirname(target), { recursive: true })
    await writeFileAtomic(target, text, existsSync(target) ? {} : { mode: 0o600 })
  }
  return { servers, problems }
}

/** Claude Code keeps a project's private servers in the user's file, under the project's path. */
async function entriesIn(file: string, withProject: boolean): Promise<[string, unknown][]> {
  const config = parseConfig(await readText(file), file)
  const project =
    withProject && isObject(config.projects) ? config.projects[process.cwd()] : undefined
  return [...(isObject(project) ? entriesOf(project, file) : []), ...entriesOf(config, file)]
}

type Converted = Pick<Imported, 'note' | 'hasSecret'> & { value?: object }

/** With no `value`, the server cannot be imported, and `note` says why. */
function convert(name: string, entry: unknown, taken: Set<string>): Converted {
  if (taken.has(name)) return { note: 'that name is there already' }
  if (!isObject(entry)) return { note: 'it is not an object' }
  // Cursor also has an `auth` key, in another form that has no `mode`.
  const isKnown = ([key, each]: [string, unknown]) =>
    serverKeys.includes(key) && (key !== 'auth' || (isObject(each) && 'mode' in each))
  const hasVariable = (text: unknown) => typeof text === 'string' && text.includes('${')
  try {
    const ours = Object.entries(withOurKeys(entry))
    const value = Object.fromEntries(ours.filter(isKnown))
    const dropped = ours.filter((each) => !isKnown(each)).map(([key]) => quote(key))
    // A URL can be checked only once its variables are filled in.
    const checked = hasVariable(value.url) ? { ...value, url: 'https://localhost' } : value
    const hasSecret = secretsIn(readServer(name, checked)).some((secret) => !hasVariable(secret))
    const note = dropped.length > 0 ? `without ${dropped.join(', ')}` : undefined
    return { value, note, hasSecret }
  } catch (error) {
    if (!(error instanceof McpError)) throw error
    return { note: error.message }
  }
}

/** Keeps the file's comments, indentation and line ends. */
function insert(given: string, path: (string | number)[], value: object): string {
  const eol = given.includes('\r\n') ? '\r\n' : '\n'
  const text = parseTree(given) ? given : `${given}${given.trim() && eol}{}${eol}`
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  '
  const formattingOptions = { eol, insertSpaces: !indent.includes('\t'), tabSize: indent.length }
  return applyEdits(text, modify(text, path, value, { formattingOptions }))
}
