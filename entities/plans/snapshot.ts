/** A copy of the working directory, from which changes can be undone whatever made them. */
import { constants } from 'node:fs'
import {
  copyFile,
  cp,
  lstat,
  mkdir,
  readFile,
  rename,
  rm,
  rmdir,
  writeFile,
} from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { refusal } from '../tools/calls.js'
import type { Folder } from '../tools/files/folder.js'
import { findFiles } from '../tools/files/walk.js'

const MOST_FILES = 50_000
const MOST_BYTES = 2 ** 30

/** Covers the files that `glob` lists, except symlinks. Each method is safe to repeat after a crash. */
export class Snapshot {
  constructor(
    private readonly folder: Folder,
    /** Where the copies are kept, outside the folder that is covered. */
    private readonly home: string,
  ) {}

  async take(signal: AbortSignal): Promise<void> {
    await this.remove()
    const names: string[] = []
    let bytes = 0
    await mkdir(join(this.home, 'before'), { recursive: true, mode: 0o700 })

    for await (const { name, path } of this.#files(signal)) {
      bytes += (await lstat(path)).size
      if (names.length === MOST_FILES || bytes > MOST_BYTES) {
        await this.remove()
        throw refusal(
          `The working directory has more than ${MOST_FILES} files or ${MOST_BYTES} bytes, which is too much to copy. Name a smaller one, or spawn with { "rollback": false }.`,
        )
      }
      // Copies are named by index, so that no two names can collide.
      await copyFile(path, this.#copy(names.push(name) - 1), constants.COPYFILE_FICLONE)
    }
    await writeFile(join(this.home, 'before', 'names.json'), JSON.stringify(names))
  }

  /**
   * Puts the files back as they were. Somebody else may have changed one meanwhile, so nothing is
   * deleted: what stood in its place is moved to the folder that this gives.
   */
  async restore(label: string, signal: AbortSignal): Promise<{ names: string[]; keptIn: string }> {
    const listed = await readFile(join(this.home, 'before', 'names.json'), 'utf8')
    const before = JSON.parse(listed) as string[]
    const keptIn = join(this.home, label)
    const touched = new Set<string>()

    async function moveAway(name: string, path: string): Promise<void> {
      const target = join(keptIn, name)
      await mkdir(dirname(target), { recursive: true })
      await rename(path, target).catch(async () => {
        // The two may be on different disks.
        await cp(path, target, { recursive: true, verbatimSymlinks: true })
        await rm(path, { recursive: true })
      })
      touched.add(name)
    }

    const putBack = async (index: number, name: string) => {
      const path = join((await this.folder.locate(dirname(name))).path, basename(name))
      if (await isSame(this.#copy(index), path)) return
      if (await lstat(path).catch(() => undefined)) await moveAway(name, path)
      await mkdir(dirname(path), { recursive: true })
      await copyFile(this.#copy(index), path)
      touched.add(name)
    }

    // `.gitignore` files are restored first, since they decide which other files count as new.
    for (const [index, name] of before.entries())
      if (basename(name) === '.gitignore') await putBack(index, name).catch(() => {})

    const known = new Set(before)
    for await (const { name, path } of this.#files(signal))
      if (!known.has(name)) await moveAway(name, path)
    for (const [index, name] of before.entries()) await putBack(index, name)
    return { names: [...touched].sort(), keptIn }
  }

  /** Deletes the copies. The files that `restore` has moved aside are kept. */
  async remove(): Promise<void> {
    await rm(join(this.home, 'before'), { recursive: true, force: true })
    await rmdir(this.home).catch(() => {})
  }

  #copy(index: number): string {
    return join(this.home, 'before', String(index))
  }

  async *#files(signal: AbortSignal) {
    const root = await this.folder.locate('.')
    for await (const batch of findFiles(this.folder, root, '**', signal))
      yield* batch.filter(({ name, path }) => path === join(root.path, name))
  }
}

async function isSame(copy: string, path: string): Promise<boolean> {
  const [old, now] = await Promise.all([lstat(copy), lstat(path).catch(() => undefined)])
  if (!now?.isFile() || now.size !== old.size || now.mode !== old.mode) return false
  return (await readFile(copy)).equals(await readFile(path))
}
