/** What a server needs of its machine. */
import { accessSync, constants, existsSync, statfsSync, statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { hasCode, messageOf } from '../../protocol/errors.js'
import type { Settings } from '../../runtime/config.js'
import { listen } from '../../runtime/http/listener.js'
import { readFormat, type StorePlace } from '../../runtime/store/open.js'
import { openMemory } from '../../runtime/store/sqlite/files.js'
import { manifest } from '../own-package.js'
import { runningServer } from './running-server.js'
import { failure, ok, warning, type CheckResult } from './result.js'

const LOW_SPACE_BYTES = 200e6

export function checkNode(): CheckResult {
  const { node } = process.versions
  const oldest = Number(/\d+/.exec(manifest.engines.node)?.[0])
  if (parseInt(node) < oldest) return failure(`This is Node ${node}. Install ${oldest} or later.`)
  return ok(
    `Node ${node} on ${process.platform} ${process.arch}, with Wakelog ${manifest.version}.`,
  )
}

export function checkDriver({ databaseUrl }: StorePlace): CheckResult {
  try {
    openMemory().close()
    return ok('The SQLite driver works.')
  } catch (error) {
    if (databaseUrl === undefined) throw error
    return warning(`${messageOf(error)} Postgres does without it, but tests do not.`)
  }
}

export async function checkPort(settings: Settings): Promise<CheckResult> {
  const { host, port } = settings
  if (port === false) return ok('The config asks for no port.')
  try {
    const listener = await listen(async () => new Response(), { host, port, ownsProcess: false })
    await listener.close()
    return ok(port === 0 ? 'A free port will be chosen.' : `Port ${port} is free on ${host}.`)
  } catch (error) {
    const server = hasCode(error, 'PORT_IN_USE') && (await runningServer(settings))
    if (!server) throw error
    return ok(
      `A Wakelog server is running on ${server.baseUrl}. A second one needs another --port.`,
    )
  }
}

export async function checkData(place: StorePlace): Promise<CheckResult> {
  const folderProblem = place.databaseUrl === undefined && checkFolder(place.dataDir)
  if (folderProblem) return folderProblem

  const { name, found, latest } = await readFormat(place)
  if (found === 0) return ok(`${name} holds nothing yet. The first start sets it up.`)
  if (found === latest) return ok(`${name} is in format ${found}, which is the latest.`)
  return warning(
    `${name} is in format ${found}, and the next start brings it to ${latest}. Run "agents backup" first.`,
  )
}

/** Looks at the folder, or at the nearest one above it in which it would be made. */
function checkFolder(dataDir: string): CheckResult | undefined {
  const remedy = 'or choose another folder with --data.'
  let folder = resolve(dataDir)
  while (!existsSync(folder) && folder !== dirname(folder)) folder = dirname(folder)
  if (!statSync(folder).isDirectory()) return failure(`${folder} is a file. Move it, ${remedy}`)
  try {
    accessSync(folder, constants.R_OK | constants.W_OK)
  } catch {
    return failure(`You may not write in ${folder}. Change its permissions, ${remedy}`)
  }

  const { bavail, bsize } = statfsSync(folder)
  if (bavail * bsize >= LOW_SPACE_BYTES) return undefined
  return warning(
    `${folder} has only ${Math.round((bavail * bsize) / 1e6)} MB free. Make room, ${remedy}`,
  )
}
