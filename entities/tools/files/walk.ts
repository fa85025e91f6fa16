/** The files under a folder, as git would see them. */
import type { Dirent } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Ignore } from 'ignore'
import { decode } from '../encodings.js'
import { withinTime } from '../time-limits.js'
import { readIfThere, statOf } from './disk.js'
import { patterns, type Folder, type Place } from './folder.js'

/** A `.gitignore`, and the name of its folder with a `/` after it. */
type Rules = { prefix: string; ignore: Ignore }[]

const usual: Rules = [{ prefix: '', ignore: patterns(['.git', 'node_modules']) }]

/** The files of a batch may all be in memory at once. */
const BATCH = 8

/** The files whose paths from `start` match, in batches. A start that is a file gives itself. */
export async function* findFiles(
  folder: Folder,
  start: Place,
  glob: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<Place[]> {
  if ((await statOf(start))?.isFile()) return void (yield [start])

  const { default: picomatch } = await import('picomatch')
  const matches = picomatch(glob, { dot: true })
  const keep = (batch: Place[]) =>
    withinTime('The glob pattern takes too long to match. Use fewer wildcards.', () =>
      batch.filter(({ name }) => matches(name.slice(prefixOf(start).length))),
    )

  const depth = glob.includes('**') ? Infinity : glob.split('/').length
  const batch: Place[] = []
  for await (const place of walk(folder, start, depth, signal)) {
    if (batch.push(place) === BATCH) yield keep(batch.splice(0))
  }
  yield keep(batch)
}

/** In the order of their names. A start that is itself ignored was asked for, so it is walked. */
async function* walk(
  folder: Folder,
  start: Place,
  depth: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<Place> {
  async function* visit(place: Place, outer: Rules, level = 1): AsyncGenerator<Place> {
    if (level > depth) return
    signal?.throwIfAborted()
    const rules = [...outer, ...(await rulesOf(place))]
    const entries = await readdir(place.path, { withFileTypes: true }).catch(() => [])

    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const child = { path: join(place.path, entry.name), name: prefixOf(place) + entry.name }
      const tested = entry.isDirectory() ? `${child.name}/` : child.name
      if (folder.hides(tested) || isIgnored(tested, rules)) continue
      if (entry.isDirectory()) yield* visit(child, rules, level + 1)
      else yield* fileAt(child, entry)
    }
  }

  /** A link counts if it leads to a file that may be read. Links to folders are not followed. */
  async function* fileAt(place: Place, entry: Dirent): AsyncGenerator<Place> {
    if (entry.isFile()) yield place
    if (!entry.isSymbolicLink()) return
    const target = await folder.locate(place.name).catch(() => undefined)
    if (target && (await statOf(target))?.isFile()) yield { ...place, path: target.path }
  }

  const above = [...usual]
  const parts = start.name.split('/').filter(Boolean)
  for (const index of parts.keys()) {
    const path = join(start.path, ...parts.slice(index).map(() => '..'))
    above.push(...(await rulesOf({ path, name: parts.slice(0, index).join('/') })))
  }
  yield* visit(start, start.name && isIgnored(prefixOf(start), above) ? [] : above)
}

function prefixOf({ name }: Place): string {
  return name && `${name}/`
}

async function rulesOf(place: Place): Promise<Rules> {
  const file = { path: join(place.path, '.gitignore'), name: '.gitignore' }
  const bytes = await readIfThere(file).catch(() => undefined)
  const decoded = bytes && (await decode(bytes))
  return decoded ? [{ prefix: prefixOf(place), ignore: patterns(decoded.text, false) }] : []
}

/** The innermost file that speaks of a name decides. */
function isIgnored(name: string, rules: Rules): boolean {
  for (const { prefix, ignore } of rules.toReversed()) {
    const { ignored, unignored } = ignore.test(name.slice(prefix.length))
    if (ignored || unignored) return ignored
  }
  return false
}
