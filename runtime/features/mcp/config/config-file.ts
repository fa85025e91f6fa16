/** Reading `mcp.json`, tolerant of the encodings, comments and spellings found in real files. */
import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { basename, sep } from 'node:path'
import {
  getNodeValue,
  parseTree,
  printParseErrorCode,
  type Node,
  type ParseError,
} from 'jsonc-parser'
import { decodeText } from '../../../../protocol/decode.js'
import { codeOf, messageOf, quote, WakelogError } from '../../../../protocol/errors.js'
import { isObject } from '../../../../support/json.js'
import { unknownKey } from '../../../../support/suggest.js'
import { McpError } from '../errors.js'
import { isSecretName } from './secrets.js'
import { byName, declareServers, type Declared } from './settings.js'

/** A missing file reads like an empty one. */
export async function readText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return new Uint8Array()
    throw new WakelogError('INVALID_CONFIG', `${path} cannot be read: ${messageOf(error)}.`)
  })
  // JSON begins with ASCII, so a zero beside the first character can only be UTF-16.
  const mark = bytes[0] === 0 ? [0xfe, 0xff] : bytes[1] === 0 ? [0xff, 0xfe] : []
  const text = decodeText(Buffer.concat([Buffer.from(mark), bytes]), path)
  // Tools add a second byte-order mark, and old ones an end-of-file character.
  return text.replace(/^\uFEFF+|[^\P{Cc}\s]+\s*$/gu, '')
}

/** JSON with comments and trailing commas. An error shows no text, which could be a secret. */
export function parseConfig(text: string, path: string): Record<string, unknown> {
  const errors: ParseError[] = []
  const options = { allowTrailingComma: true, allowEmptyContent: true }
  const tree = parseTree(withPlainSpaces(text), errors, options)

  function refuse(offset: number, problem: string): never {
    const lines = text.slice(0, offset).split(/\r\n?|\n/)
    const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`
    throw new WakelogError('INVALID_CONFIG', `${path}, ${place}: ${problem}.`)
  }

  const [error] = errors
  if (error) refuse(error.offset, describe(error, text))
  if (!tree) return {}
  if (tree.type !== 'object') refuse(tree.offset, 'write it like { "servers": { … } }')
  const repeated = repeatedKey(tree)
  if (repeated) refuse(repeated.offset, `the key ${quote(repeated.value)} is there twice`)
  return getNodeValue(tree) as Record<string, unknown>
}

/** Text that is copied from a web page is often indented with no-break spaces. */
export function withPlainSpaces(text: string): string {
  return text.replace(/"(?:[^"\\\r\n]|\\.)*"|[\p{Zs}\u200B]/gu, (found) =>
    found.length > 1 ? found : ' ',
  )
}

function describe({ error, offset }: ParseError, text: string): string {
  const name = printParseErrorCode(error)
  if (name === 'InvalidEscapeCharacter') return 'write each backslash twice, or use "/"'
  if (/['‘’“”„]/.test(text.charAt(offset))) return 'use straight double quotes'
  if (name === 'InvalidSymbol') return 'this is not JSON. Put names and texts in double quotes'
  return name.replace(/\B[A-Z]/g, ' $&').toLowerCase()
}

function repeatedKey({ type, children = [] }: Node): Node | undefined {
  const seen = new Set<unknown>()
  for (const child of children) {
    const key = type === 'object' ? child.children?.[0] : undefined
    // Some people write comments as `"//"` keys, so that key may repeat.
    if (key && seen.has(key.value) && key.value !== '//') return key
    seen.add(key?.value)
    const inner = repeatedKey(child)
    if (inner) return inner
  }
  return undefined
}

export const SERVER_LISTS = ['servers', 'mcpServers']

/** The entries under `servers`, `mcpServers` or `mcp.servers`, as they are written. */
export function entriesOf(config: Record<string, unknown>, path: string): Map<string, unknown> {
  const nested = isObject(config.mcp) ? config.mcp.servers : undefined
  const lists = [...SERVER_LISTS.map((key) => config[key]), nested].flatMap((list) =>
    list ? [...byName(list, `The list of servers in ${path}`)] : [],
  )
  const entries = new Map(lists)
  if (entries.size === lists.length) return entries
  throw new WakelogError('INVALID_CONFIG', `${path} has two lists with the same server. Keep one.`)
}

export async function loadFile(path: string, root: string): Promise<Map<string, Declared>> {
  const config = parseConfig(await readText(path), path)
  const entries = entriesOf(config, path)
  const stray = unknownKey(config, [...SERVER_LISTS, 'mcp', 'inputs', '$schema'])
  if (entries.size === 0 && stray && !SERVER_LISTS.some((key) => key in config)) {
    throw new WakelogError('INVALID_CONFIG', `${path} has no "servers", but an ${stray}`)
  }
  return declareServers(entries, path, (entry, secrets) => expand(entry, root, secrets))
}

/** Fills in `${…}`. It is done on the parsed values, so that no variable can change the structure. */
function expand(value: unknown, root: string, secrets: string[]): unknown {
  if (Array.isArray(value)) return value.map((each) => expand(each, root, secrets))
  if (isObject(value)) {
    const entries = Object.entries(value).map(([key, each]) => [key, expand(each, root, secrets)])
    return Object.fromEntries(entries) as unknown
  }
  if (typeof value !== 'string') return value

  const builtIn = new Map([
    ['workspaceRoot', root],
    ['workspaceFolder', root],
    ['workspaceFolderBasename', basename(root)],
    ['userHome', homedir()],
    ['pathSeparator', sep],
  ])
  return value.replace(/\$(\$?)\{([^{}]*)\}/g, (whole, escaped: string, inside: string) => {
    if (escaped) return whole.slice(1)
    const [, name, fallback] = /^(?:env:)?(\w+)(?::-(.*))?$/s.exec(inside.trim()) ?? []
    if (!name) {
      const message = `${quote(whole)} cannot be filled in. Write \${NAME} for a variable, or $\${ for the text itself.`
      throw new McpError('invalid_config', message)
    }
    const found = builtIn.get(name) ?? process.env[name]
    if (found && isSecretName(name)) secrets.push(found)
    const filled = fallback === undefined ? found : found || fallback
    if (filled !== undefined) return filled
    const message = `The variable ${name} is not set. Set it and restart, or write \${${name}:-a default}.`
    throw new McpError('invalid_config', message)
  })
}
