/** The working directory, and what of it the file tools may touch. */
import { readlink, realpath } from 'node:fs/promises'
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import ignore, { type Ignore } from 'ignore'
import { codeOf } from '../../../protocol/errors.js'
import { checkOptions } from '../../options.js'
import { refusal } from '../calls.js'

/** Where the file tools work. Patterns are those of `.gitignore`, so `!` takes a default back. */
export interface FileOptions {
  /** The default is that of the process. */
  workingDirectory?: string
  /** The server's data. It is hidden if it lies in the working directory. */
  dataDir?: string
  /** What is neither read, written nor listed, besides `.env` files, `mcp.json` and `.agents`. */
  hidden?: readonly string[]
  /** What is not written, besides `.git` and `agents.config.*`. */
  readOnly?: readonly string[]
}

/** These hold secrets, and the server starts the commands in `mcp.json` as soon as it changes. */
const HIDDEN = [
  '.env',
  '.env.*',
  '!.env.example',
  '!.env.sample',
  '!.env.template',
  '.agents',
  'mcp.json',
  '.mcp.json',
]

/** Writing to these would let a model run commands without approval. */
const READ_ONLY = ['.git', 'agents.config.*']

const MOST_LINKS = 40

/** A path that has been resolved, and checked to lie in the working directory. */
export interface SafePath {
  /** Absolute, and with no symbolic link in it. */
  path: string
  /** From the working directory, with `/` between its parts. Empty for the directory itself. */
  name: string
}

export class Folder {
  readonly #given: string
  readonly #dataDir?: string
  /** The data folder's path from the working directory, as of the latest `locate`. */
  #data?: string
  /** The patterns are compiled on first use, since every wake makes tools and few are called. */
  #hidden?: Ignore
  #readOnly?: Ignore

  constructor(private readonly options: FileOptions = {}) {
    checkOptions('files', options, {
      workingDirectory: 'text',
      dataDir: 'text',
      hidden: 'texts',
      readOnly: 'texts',
    })
    const { workingDirectory = '.', dataDir } = options
    this.#given = resolve(workingDirectory)
    this.#dataDir = dataDir && resolve(dataDir)
  }

  hides(name: string): boolean {
    const data = this.#data?.toLowerCase()
    if (data && `${name.toLowerCase()}/`.startsWith(`${data}/`)) return true
    // Data that is kept in the working directory itself cannot be hidden as a folder.
    if (data === '' && /^wakelog(\.db|-snapshots)/i.test(name)) return true
    this.#hidden ??= patterns([...HIDDEN, ...(this.options.hidden ?? [])])
    return name !== '' && this.#hidden.ignores(name)
  }

  /** Resolves a path, which need not exist. Throws unless it and its symlink target are allowed. */
  async locate(given: string, purpose: 'read' | 'write' = 'read'): Promise<SafePath> {
    if (given.includes('\0')) throw refusal('A path cannot have a NUL character in it.')
    const root = await realpath(this.#given).catch(() => {
      throw refusal(`The working directory ${this.#given} does not exist.`)
    })
    this.#data = this.#dataDir && nameWithin(root, await followLinks(this.#dataDir))
    const written = resolve(this.#given, given)
    const path = await followLinks(written)
    const name = nameWithin(root, path)
    if (name === undefined) {
      throw refusal(`${given} is outside the working directory, which is ${this.#given}.`)
    }

    this.#readOnly ??= patterns([...READ_ONLY, ...(this.options.readOnly ?? [])])
    for (const each of [name, nameWithin(this.#given, written)]) {
      if (!each) continue
      if (this.hides(each) || this.hides(`${each}/`))
        throw refusal(`${given} is hidden from the file tools, since it may hold secrets.`)
      if (purpose === 'write' && this.#readOnly.ignores(each))
        throw refusal(
          `${given} is read-only for the file tools. A change to it takes a command, or a person.`,
        )
    }
    return { path, name }
  }
}

/** The library takes a file called `...` for a path that leads upwards, unless told otherwise. */
export function patterns(lines: string | readonly string[], ignorecase = true): Ignore {
  return ignore({ allowRelativePaths: true, ignorecase }).add(lines)
}

/** A path relative to a folder, or undefined if it lies outside. */
function nameWithin(folder: string, path: string): string | undefined {
  const parts = relative(folder, path).split(sep)
  return parts[0] === '..' || isAbsolute(parts.join(sep)) ? undefined : parts.join('/')
}

/** Resolves symlinks to where a write would land, even if the target does not exist yet. */
async function followLinks(path: string, links = 0): Promise<string> {
  try {
    return await realpath(path)
  } catch (error) {
    if (codeOf(error) === 'ELOOP' || links > MOST_LINKS)
      throw refusal('The path has symbolic links that lead in a circle.')
    if (dirname(path) === path) throw error
  }
  const parent = await followLinks(dirname(path), links)
  const own = join(parent, basename(path))
  const target = await readlink(own).catch(() => undefined)
  return target === undefined ? own : followLinks(resolve(parent, target), links + 1)
}
