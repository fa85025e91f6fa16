/** Which versions of its dependencies an app has. */
import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parseJson } from '../../protocol/decode.js'
import { recordOf, textOf } from '../../support/json.js'

const lockNames = [
  'package-lock.json',
  'npm-shrinkwrap.json',
  'pnpm-lock.yaml',
  'yarn.lock',
  'bun.lock',
]

/** The folder of the installed package that holds a file, if one does. */
export function packageOf(file: string): string | undefined {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+(?=[\\/])/.exec(file)?.[0]
}

/** The lock files of the nearest folder that has any. */
export function lockFilesAbove(start: string): string[] {
  const found = foldersAbove(start).map((folder) =>
    lockNames.map((name) => join(folder, name)).filter(existsSync),
  )
  return found.find((files) => files.length > 0) ?? []
}

/**
 * `name@version` of these packages and all that they depend on, as installed: a lock file may be
 * missing, or newer than the last install. Optional ones are left out, as they differ by platform.
 */
export function installedVersions(packages: Iterable<string>): string[] {
  const folders = new Set(packages)
  const versions = new Set<string>()
  for (const folder of folders) {
    const file = join(folder, 'package.json')
    const text = readFileSync(file, 'utf8').trim()
    const { name, version, dependencies } = recordOf(parseJson(text, file))
    versions.add(`${textOf(name)}@${textOf(version)}`)

    const places = foldersAbove(folder).map((each) => join(each, 'node_modules'))
    for (const needed of Object.keys(recordOf(dependencies))) {
      const place = places.find((each) => existsSync(join(each, needed, 'package.json')))
      if (place) folders.add(realpathSync(join(place, needed)))
    }
  }
  return [...versions].sort()
}

/** A folder and its ancestors, nearest first. */
function foldersAbove(folder: string): string[] {
  const parent = dirname(folder)
  return parent === folder ? [folder] : [folder, ...foldersAbove(parent)]
}
