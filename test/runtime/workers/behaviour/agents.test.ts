// @module-tag system
// @module-tag isolated
/** The tests of agents, run again with every handler in a remote worker. */
import { vi } from 'vitest'
import '../../agent/approvals.test.js'
import '../../agent/background-approvals.test.js'
import '../../agent/loop.test.js'
import '../../agent/tools.test.js'
import '../../agent/streams.test.js'

vi.mock('../../../../runtime/assemble.js', async (load) =>
  (await import('../../../support/remote-assembly.js')).withRemoteHandlers(await load()),
)
