/** Keeping an OAuth sign-in in a file. */
import { mkdir, readFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import writeFileAtomic from 'write-file-atomic'
import { decodeText, parseJson } from '../../../../protocol/decode.js'
import { codeOf, WakelogError } from '../../../../protocol/errors.js'
import { isObject } from '../../../../support/json.js'
import { oneAtATime } from '../../../../support/one-at-a-time.js'
import type { Persistence } from '../config/config.js'

type Saved = Pick<Persistence, 'client' | 'tokens'>

/** Several servers may share a file, so all reads and writes are serialised. */
const inOrder = oneAtATime()

/** Keeps a sign-in in a JSON file that only its owner can read. Spread the result into `auth`. */
export async function filePersistence(options: {
  path: string
  server: string
}): Promise<Persistence> {
  const { server } = options
  const path = resolve(options.path)

  function save(change: Saved): Promise<void> {
    return inOrder(async () => {
      const all = await readSaved(path)
      all.set(server, { ...all.get(server), ...change })
      await mkdir(dirname(path), { recursive: true, mode: 0o700 })
      await writeFileAtomic(path, JSON.stringify(Object.fromEntries(all), null, 2), { mode: 0o600 })
    })
  }

  return {
    ...(await inOrder(() => readSaved(path))).get(server),
    onTokensChanged: (tokens) => save({ tokens }),
    onClientRegistered: (client) => save({ client, tokens: undefined }),
  }
}

async function readSaved(path: string): Promise<Map<string, Saved>> {
  const bytes = await readFile(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error
    return new Uint8Array()
  })
  const all = parseJson(decodeText(bytes, path).trim() || '{}', path)
  if (isObject(all)) return new Map(Object.entries(all as Record<string, Saved>))
  throw new WakelogError('INVALID_CONFIG', `${path} holds no sign-ins. Choose another path.`)
}
