/**
 * The default `build`: a hash of a config, of all that it may import, and of its dependencies'
 * versions. A replay trusts an equal hash, so where this cannot tell, it gives none. The hash holds
 * no absolute path, and no file that is only beside the code, such as data that the app writes.
 */
import { createHash } from 'node:crypto'
import { readFileSync, realpathSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import { messageOf } from '../../protocol/errors.js'
import { codeUnder } from './code-under.js'
import { importsIn } from './imports.js'
import { installedVersions, lockFilesAbove, packageOf } from './packages.js'

const MOST_FILES = 5000
const MOST_BYTES = 64 * 2 ** 20

/** The files that a specifier may stand for in a file. None if it is missing, or built in. */
export type Resolver = (specifier: string, parent: string) => string[]

export type SourceBuild =
  | { build: string; files: string[] }
  /** Why there is none, as a clause. */
  | { build?: undefined; files?: undefined; fault: string }

/** `loadedAt` is when the config began to load. What was written since may not be what runs. */
export function sourceBuild(config: string, resolver: Resolver, loadedAt: number): SourceBuild {
  try {
    const sources = new SourceHash(resolver, loadedAt)
    return { build: sources.digest(realpathSync(config)), files: sources.files }
  } catch (error) {
    // No fault here may stop a start, since to have no build is always safe.
    return { fault: messageOf(error) }
  }
}

class SourceHash {
  readonly #hash = createHash('sha256')
  /** Each file's place in the order of discovery, which stands for its path in the hash. */
  readonly #numbers = new Map<string, number>()
  readonly #packages = new Set<string>()
  #bytes = 0

  constructor(
    private readonly resolver: Resolver,
    private readonly loadedAt: number,
  ) {}

  get files(): string[] {
    return [...this.#numbers.keys()]
  }

  digest(config: string): string {
    this.#numberOf(config)
    // This loop also visits the files that it adds.
    for (const file of this.#numbers.keys()) this.#addFile(file)
    for (const file of lockFilesAbove(dirname(config))) this.#add(this.#read(file))
    this.#add(installedVersions(this.#packages))
    return this.#hash.digest('hex').slice(0, 16)
  }

  #addFile(file: string): void {
    const source = this.#read(file)
    this.#add(source)
    if (isBinary(file) || file.endsWith('.json')) return

    const { specifiers, folders, unknown } = importsIn(source)
    if (unknown) throw new Error(`${shown(file)} may load any code, at: ${unknown.trim()}`)
    for (const specifier of specifiers) this.#addImport(specifier, file)
    for (const { path, mayBeJson } of folders)
      this.#addFolder(resolve(dirname(file), path), mayBeJson)
  }

  #addImport(specifier: string, parent: string): void {
    for (const file of this.resolver(specifier, parent)) {
      // A linked package, such as a workspace's, is outside `node_modules`, and so counts as source.
      const installed = specifier.startsWith('.') ? undefined : packageOf(file)
      if (installed) this.#packages.add(installed)
      else this.#add([specifier, this.#numberOf(file)])
    }
  }

  #addFolder(folder: string, withJson: boolean): void {
    const { files, isComplete } = codeUnder(folder)
    if (!isComplete) throw new Error(`an import may lead anywhere in ${folder}, which is too large`)
    const names = files.map((file) => relative(folder, file).replaceAll('\\', '/')).sort()
    for (const name of names.filter((each) => withJson || !each.endsWith('.json')))
      this.#add([name, this.#numberOf(realpathSync(resolve(folder, name)))])
  }

  #numberOf(file: string): number {
    const number = this.#numbers.get(file) ?? this.#numbers.size
    if (number >= MOST_FILES) throw new Error(`the app has over ${MOST_FILES} source files`)
    this.#numbers.set(file, number)
    return number
  }

  #read(file: string): string {
    this.#bytes += statSync(file).size
    if (this.#bytes > MOST_BYTES) throw new Error(`the source is over ${MOST_BYTES / 2 ** 20} MiB`)
    // Git may check one commit out with either line end.
    const text = readFileSync(file, isBinary(file) ? 'base64' : 'utf8').replaceAll('\r\n', '\n')
    const { ctimeMs } = statSync(file)
    if (ctimeMs >= this.loadedAt && ctimeMs <= Date.now() + 1)
      throw new Error(`${shown(file)} was written while the config was loading`)
    return text
  }

  #add(part: unknown): void {
    this.#hash.update(JSON.stringify(part))
  }
}

const isBinary = (file: string) => /\.(node|wasm)$/.test(file)

const shown = (file: string) => relative('.', file)
