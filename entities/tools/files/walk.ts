/** The files under a folder, as git would see them. */
import type { Dirent } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Ignore } from 'ignore'
import { decode } from '../encodings.js'
import { withCpuLimit } from '../time-limits.js'
import { readIfThere, statOf } from './disk.js'
import { patterns, type Folder, type SafePath } from './folder.js'

/** A `.gitignore`, and the name of its folder with a `/` after it. */
type Rules = { prefix: string; ignore: Ignore }[]

const usual: Rules = [{ prefix: '', ignore: patterns(['.git', 'node_modules']) }]

/** The files of a batch may all be in memory at once. */
const BATCH = 8

/** The files whose paths from `start` match, in batches. A start that is a file gives itself. */
export async function* findFiles(
  folder: Folder,
  start: SafePath,
  glob: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<SafePath[]> {
  if ((await statOf(start))?.isFile()) return void (yield [start])

  const { default: picomatch } = await import('picomatch')
  const matches = picomatch(glob, { dot: true })
  const keep = (batch: SafePath[]) =>
    withCpuLimit('The glob pattern takes too long to match. Use fewer wildcards.', () =>
      batch.filter(({ name }) => matches(name.slice(prefixOf(start).length))),
    )

  const depth = glob.includes('**') ? Infinity : glob.split('/').length
  const batch: SafePath[] = []
  for await (const current of walk(folder, start, depth, signal)) {
    if (batch.push(current) === BATCH) yield keep(batch.splice(0))
  }
  yield keep(batch)
}

/** Yields files in name order. An ignored `start` is walked anyway, since it was asked for. */
async function* walk(
  folder: Folder,
  start: SafePath,
  depth: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<SafePath> {
  async function* visit(current: SafePath, outer: Rules, level = 1): AsyncGenerator<SafePath> {
    if (level > depth) return
    signal?.throwIfAborted()
    const rules = [...outer, ...(await rulesOf(current))]
    const entries = await readdir(current.path, { withFileTypes: true }).catch(() => [])

    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const child = { path: join(current.path, entry.name), name: prefixOf(current) + entry.name }
      const tested = entry.isDirectory() ? `${child.name}/` : child.name
      if (folder.hides(tested) || isIgnored(tested, rules)) continue
      if (entry.isDirectory()) yield* visit(child, rules, level + 1)
      else yield* fileAt(child, entry)
    }
  }

  /** A link counts if it leads to a file that may be read. Links to folders are not followed. */
  async function* fileAt(current: SafePath, entry: Dirent): AsyncGenerator<SafePath> {
    if (entry.isFile()) yield current
    if (!entry.isSymbolicLink()) return
    const target = await folder.locate(current.name).catch(() => undefined)
    if (target && (await statOf(target))?.isFile()) yield { ...current, path: target.path }
  }

  const above = [...usual]
  const parts = start.name.split('/').filter(Boolean)
  for (const index of parts.keys()) {
    const path = join(start.path, ...parts.slice(index).map(() => '..'))
    above.push(...(await rulesOf({ path, name: parts.slice(0, index).join('/') })))
  }
  yield* visit(start, start.name && isIgnored(prefixOf(start), above) ? [] : above)
}

function prefixOf({ name }: SafePath): string {
  return name && `${name}/`
}

async function rulesOf(current: SafePath): Promise<Rules> {
  const file = { path: join(current.path, '.gitignore'), name: '.gitignore' }
  const bytes = await readIfThere(file).catch(() => undefined)
  const decoded = bytes && (await decode(bytes))
  return decoded ? [{ prefix: prefixOf(current), ignore: patterns(decoded.text, false) }] : []
}

/** The innermost `.gitignore` with a matching rule decides. */
function isIgnored(name: string, rules: Rules): boolean {
  for (const { prefix, ignore } of rules.toReversed()) {
    const { ignored, unignored } = ignore.test(name.slice(prefix.length))
    if (ignored || unignored) return ignored
  }
  return false
}
