import { withBuiltins } from '../../entities/index.js'
import { WakelogError } from '../../protocol/errors.js'
import { resolveConfig } from '../../runtime/config.js'
import { createLogger } from '../../runtime/logger.js'
import { createMcpRegistry } from '../../runtime/features/mcp/index.js'
import { createRuntimeHandler } from '../../runtime/workers/worker/runtime-handler.js'
import { connect, serverOf, type GlobalOptions } from '../connect.js'
import { loadConfigWithBuild } from '../load-config.js'
import { withMcpFiles } from '../serve/settings.js'
import { stopOnSignal } from '../serve/signals.js'
import { plain, print } from '../terminal.js'

export async function run(file: string | undefined, options: GlobalOptions): Promise<void> {
  const settings = resolveConfig(await loadConfigWithBuild(file))
  const { workingDirectory, dataDir, limits, model, plugins, logger = createLogger() } = settings
  // A config shared with the server may have `builtins: false` for it. This worker still runs them.
  const chosen = typeof settings.builtins === 'object' ? settings.builtins : {}
  // Runs and webhooks stay with the server, which knows who can reach it.
  const builtins = { ...chosen, runs: false, webhooks: false }
  const registry = withBuiltins(undefined, { builtins, workingDirectory, dataDir })
  if (registry.list().length === 0)
    throw new WakelogError('INVALID_CONFIG', 'The config\'s "builtins" leaves out every type.')

  const mcp = withMcpFiles(settings.mcp)
  const mcpRegistry = await createMcpRegistry({ ...mcp, workingDirectory, limits, logger })
  const { identity: _, ...server } = serverOf(options)
  const worker = createRuntimeHandler({
    ...server,
    registry,
    plugins,
    mcpRegistry,
    model,
    logger,
    build: settings.build,
  })
  let stopped: Promise<void> | undefined
  const stop = () =>
    (stopped ??= worker.stop({ grace: limits.shutdownMs }).finally(() => mcpRegistry.close()))
  stopOnSignal(stop)

  await worker.start().catch(async (error: unknown) => {
    await stop()
    throw error
  })
  // A start that waits for its server also returns when it is stopped.
  if (!stopped)
    print(plain(`Running ${worker.typeNames.join(', ')} for ${connect(options).baseUrl}`))
}
