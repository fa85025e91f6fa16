import { readdirSync, statSync, type Dirent, type Stats } from 'node:fs'
import { join } from 'node:path'

/** Bounds the search, which may begin in a home directory. */
const MOST_FOLDERS = 200

/** The code and JSON under a folder, but for `node_modules` and names that begin with a dot. */
export function codeUnder(root: string): { files: string[]; isComplete: boolean } {
  const folders = [root]
  const files: string[] = []
  let isComplete = true
  for (const folder of folders) {
    for (const entry of attempt(() => readdirSync(folder, { withFileTypes: true })) ?? []) {
      if (/^(\.|node_modules$)/.test(entry.name)) continue
      const path = join(folder, entry.name)
      const kind: Dirent | Stats | undefined = entry.isSymbolicLink() ? statOf(path) : entry
      if (kind?.isFile() && /\.([cm]?[jt]sx?|json)$/.test(entry.name)) files.push(path)
      if (!kind?.isDirectory()) continue
      if (folders.length < MOST_FOLDERS) folders.push(path)
      else isComplete = false
    }
  }
  return { files, isComplete }
}

export function statOf(path: string): Stats | undefined {
  return attempt(() => statSync(path, { throwIfNoEntry: false }))
}

/** What cannot be read is as good as missing. */
function attempt<Value>(read: () => Value): Value | undefined {
  try {
    return read()
  } catch {
    return undefined
  }
}
