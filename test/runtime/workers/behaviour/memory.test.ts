// @module-tag system
// @module-tag isolated
/** The tests of large mailboxes and large state, run again with every handler in a remote worker. */
import { vi } from 'vitest'
import '../../engine/large-mailboxes.test.js'
import '../../engine/large-state.test.js'

vi.mock('../../../../runtime/assemble.js', async (load) =>
  (await import('../../../support/remote-assembly.js')).withRemoteHandlers(await load()),
)
