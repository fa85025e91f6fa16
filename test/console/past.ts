import { openStore } from '../../runtime/store/open.js'
import { scratchFolder } from '../support/folders.js'
import { startRuntime, startServer } from '../support/runtimes.js'

/** A real server with a history, which `make` has made on a clock that it can move. */
export async function startWithPast(types, make, now?) {
  const dataDir = scratchFolder()
  const store = await openStore({ dataDir })
  const runtime = startRuntime(types, { store, replay: false, now })
  await make(runtime)
  await runtime.settle()
  await runtime.stop()
  return startServer(types, { dataDir })
}
