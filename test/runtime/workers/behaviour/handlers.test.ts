// @module-tag system
// @module-tag isolated
/** The tests of handlers, run again with every handler in a remote worker. */
import { beforeEach, vi } from 'vitest'
import '../../handler/cleanups.test.js'
import '../../handler/collecting.test.js'
import '../../handler/conflicts.test.js'
import '../../handler/deploys.test.js'
import '../../handler/determinism.test.js'
import '../../handler/faults.test.js'
import '../../handler/journal.test.js'
import '../../handler/plain-work.test.js'
import '../../handler/state.test.js'
import '../../handler/timing.test.js'
import '../../permits/handlers.test.js'

vi.mock('../../../../runtime/assemble.js', async (load) =>
  (await import('../../../support/remote-assembly.js')).withRemoteHandlers(await load()),
)

// A check that is code stays in the worker. ../types.test.ts has what happens then.
beforeEach(({ task, skip }) => skip(task.name.includes('asynchronous checks apply')))
