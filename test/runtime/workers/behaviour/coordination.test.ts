// @module-tag system
// @module-tag isolated
/** The tests of coordination, run again with every handler in a remote worker. */
import { vi } from 'vitest'
import '../../engine/children.test.js'
import '../../engine/shared.test.js'
import '../../engine/control.test.js'
import '../../engine/timers.test.js'
import '../../features/streams/general-streams.test.js'

vi.mock('../../../../runtime/assemble.js', async (load) =>
  (await import('../../../support/remote-assembly.js')).withRemoteHandlers(await load()),
)

process.env.WAKELOG_TEST_HANDLERS = 'remote'
