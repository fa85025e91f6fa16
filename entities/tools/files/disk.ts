/** Reading and replacing whole files. */
import { randomUUID } from 'node:crypto'
import { constants, type Stats } from 'node:fs'
import { access, mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf } from '../../../protocol/errors.js'
import { refusal } from '../calls.js'
import { decode, encode, firstUnencodable, type Decoded } from '../encodings.js'
import type { Place } from './folder.js'

const LARGEST_BYTES = 32 * 2 ** 20

export async function statOf({ path }: Place): Promise<Stats | undefined> {
  try {
    return await stat(path)
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined
    throw error
  }
}

/** Gives nothing if there is no such file. A device or a pipe is never opened. */
export async function readIfThere(place: Place): Promise<Uint8Array | undefined> {
  const name = place.name || 'The working directory'
  const stats = await statOf(place)
  if (!stats) return undefined
  if (stats.isDirectory()) throw refusal(`${name} is a folder. List its files with glob.`)
  if (!stats.isFile()) throw refusal(`${name} is a device, a pipe or a socket, not a file.`)
  if (stats.size > LARGEST_BYTES) {
    throw refusal(`${name} has ${stats.size} bytes, and the file tools take ${LARGEST_BYTES}.`)
  }
  // Something else may have taken its place since it was looked at.
  const flag = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW
  return readFile(place.path, { flag })
}

export async function readBytes(place: Place): Promise<Uint8Array> {
  const bytes = await readIfThere(place)
  if (!bytes) throw refusal(`There is no file ${place.name}. Look for it with glob.`)
  return bytes
}

export async function decodeFile(place: Place, bytes: Uint8Array): Promise<Decoded> {
  const decoded = await decode(bytes)
  if (!decoded) throw refusal(`${place.name} is a binary file of ${bytes.length} bytes.`)
  return decoded
}

/** Gives the bytes that it wrote. */
export async function writeText(place: Place, content: Decoded): Promise<Uint8Array> {
  const character = await firstUnencodable(content)
  if (character !== undefined) {
    throw refusal(
      `${place.name} is in a legacy code page, taken for ${content.encoding}, which has no "${character}". Nothing was changed. Do without that character, or convert the file to UTF-8 first.`,
    )
  }
  const bytes = await encode(content)
  await replaceFile(place, bytes)
  return bytes
}

/** Whatever happens meanwhile, the file has its old content or its new, with its mode and owner. */
async function replaceFile(place: Place, bytes: Uint8Array): Promise<void> {
  const before = await statOf(place)
  // A rename needs no right to the file that it replaces.
  if (before) await access(place.path, constants.W_OK)
  await mkdir(dirname(place.path), { recursive: true })

  const draft = join(dirname(place.path), `.${randomUUID()}.tmp`)
  const file = await open(draft, 'wx', before?.mode)
  try {
    await file.writeFile(bytes)
    if (before) {
      await file.chown(before.uid, before.gid).catch(() => {})
      await file.chmod(before.mode)
    }
    await file.sync()
    await file.close()
    await rename(draft, place.path)
  } catch (error) {
    await file.close()
    await rm(draft, { force: true })
    throw error
  }
}

const turns = new Map<string, Promise<unknown>>()

/** Changes to one file take turns, so that two agents in a process lose none of each other's. */
export async function inTurn<Value>({ path }: Place, change: () => Promise<Value>): Promise<Value> {
  const turn = (turns.get(path) ?? Promise.resolve()).then(change, change)
  turns.set(path, turn)
  try {
    return await turn
  } finally {
    if (turns.get(path) === turn) turns.delete(path)
  }
}
