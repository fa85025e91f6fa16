/** Reading and replacing whole files. */
import { randomUUID } from 'node:crypto'
import { constants, type Stats } from 'node:fs'
import { access, mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf } from '../../../protocol/errors.js'
import { holdLock } from '../../../support/locks.js'
import { refusal } from '../calls.js'
import { decode, encode, firstUnencodable, type Decoded } from '../encodings.js'
import type { SafePath } from './folder.js'

const LARGEST_BYTES = 32 * 2 ** 20

export async function statOf({ path }: SafePath): Promise<Stats | undefined> {
  try {
    return await stat(path)
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined
    throw error
  }
}

/** Gives nothing if there is no such file. A device or a pipe is never opened. */
export async function readIfThere(target: SafePath): Promise<Uint8Array | undefined> {
  const name = target.name || 'The working directory'
  const stats = await statOf(target)
  if (!stats) return undefined
  if (stats.isDirectory()) throw refusal(`${name} is a folder. List its files with glob.`)
  if (!stats.isFile()) throw refusal(`${name} is a device, a pipe or a socket, not a file.`)
  if (stats.size > LARGEST_BYTES) {
    throw refusal(`${name} has ${stats.size} bytes, and the file tools take ${LARGEST_BYTES}.`)
  }
  // The flags guard against a pipe or a symlink that has replaced the file since `stat`.
  const flag = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW
  return readFile(target.path, { flag })
}

export async function readBytes(target: SafePath): Promise<Uint8Array> {
  const bytes = await readIfThere(target)
  if (!bytes) throw refusal(`There is no file ${target.name}. Look for it with glob.`)
  return bytes
}

export async function decodeFile(target: SafePath, bytes: Uint8Array): Promise<Decoded> {
  const decoded = await decode(bytes)
  if (!decoded) throw refusal(`${target.name} is a binary file of ${bytes.length} bytes.`)
  return decoded
}

/** Gives the bytes that it wrote. */
export async function writeText(target: SafePath, content: Decoded): Promise<Uint8Array> {
  const character = await firstUnencodable(content)
  if (character !== undefined) {
    throw refusal(
      `${target.name} is in a legacy code page, taken for ${content.encoding}, which has no "${character}". Nothing was changed. Do without that character, or convert the file to UTF-8 first.`,
    )
  }
  const bytes = await encode(content)
  await replaceFile(target, bytes)
  return bytes
}

/** Replaces a file atomically, by a rename, and keeps its mode and owner. */
async function replaceFile(target: SafePath, bytes: Uint8Array): Promise<void> {
  const before = await statOf(target)
  // A rename would replace even a read-only file, so the permission is checked first.
  if (before) await access(target.path, constants.W_OK)
  await mkdir(dirname(target.path), { recursive: true })

  const temporary = join(dirname(target.path), `.${randomUUID()}.tmp`)
  const file = await open(temporary, 'wx', before?.mode)
  try {
    await file.writeFile(bytes)
    if (before) {
      await file.chown(before.uid, before.gid).catch(() => {})
      await file.chmod(before.mode)
    }
    await file.sync()
    await file.close()
    await rename(temporary, target.path)
  } catch (error) {
    await file.close()
    await rm(temporary, { force: true })
    throw error
  }
}

/** Serialises changes to one file, so that two agents in a process lose none of each other's. */
export function withLock<Value>({ path }: SafePath, change: () => Promise<Value>): Promise<Value> {
  return holdLock(path, change)
}
