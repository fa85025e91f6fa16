import { WakelogError } from '../../protocol/errors.js'
import { openStore, readFormat } from '../../runtime/store/open.js'
import { withProgress } from '../progress.js'
import { storeOfStart, type StoreFlags } from '../store-flags.js'
import { finish, plain, print } from '../terminal.js'

export async function run(options: StoreFlags & { check?: boolean }): Promise<void> {
  print(plain(await migrate(options)))
  finish(0)
}

async function migrate(options: StoreFlags & { check?: boolean }): Promise<string> {
  const place = await storeOfStart(options)
  const { name, found, latest, cannotShrink } = await readFormat(place)
  if (found === latest && (options.check || !cannotShrink))
    return `${name} is up to date, in format ${latest}.`
  if (options.check) {
    const state = found === 0 ? 'has no tables yet' : `is in format ${found} of ${latest}`
    throw new WakelogError('DATA_UNREADABLE', `${name} ${state}. Run "agents migrate".`)
  }

  // A store brings itself up to date as it opens.
  await (await withProgress('Migrating', openStore(place, { rewrite: true }))).close()
  if (found === latest) return `Rewrote ${name}, so that it gives free space back.`
  return found === 0
    ? `Set up ${name}, in format ${latest}.`
    : `Migrated ${name} from format ${found} to ${latest}.`
}
