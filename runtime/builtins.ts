/** The built-in types, beside an app's own. */
import { resolve } from 'node:path'
import { createEntityRegistry, withTypes, type EntityRegistry } from './authoring/registry.js'
import { assistantFields, type AssistantOptions } from '../entities/assistant.js'
import { createHorton } from '../entities/horton.js'
import { checkOptions } from '../entities/options.js'
import { createCoordinator } from '../entities/plans/coordinator.js'
import { createOrchestrator } from '../entities/plans/orchestrator.js'
import { createPlanner } from '../entities/plans/planner.js'
import { createWorker } from '../entities/worker.js'
import { checkHosts } from '../entities/tools/web/address-rule.js'
import { isLoopback } from '../protocol/api/urls.js'
import type { Duration } from '../support/durations.js'
import { createNotifier } from './features/runs/types/notifier.js'
import { createRun, type RunTypeOptions } from './features/runs/types/run.js'
import { createWebhook } from './features/webhooks/types/webhook.js'

/** The keys of `builtins` for runs and webhooks. */
interface RunsConfig {
  /** `false` leaves the type `run` out. */
  runs?: boolean | Pick<RunTypeOptions, 'allowedHosts'>
  /** `false` leaves the type `webhook` out. `timeout` is for one attempt, by default 30 seconds. */
  webhooks?: boolean | { timeout?: Duration }
}

/** Who can reach the server. With no `host`, anyone is taken to. */
interface Exposure {
  host?: string
  port?: number | false
  token?: string
}

/** The config key `builtins`. */
export interface BuiltinsConfig extends AssistantOptions, RunsConfig {
  /** `false` leaves the type out. */
  horton?: boolean
  /** `false` leaves the type out, and with it `spawn_worker` and the three types that follow. */
  worker?: boolean
  planner?: boolean
  coordinator?: boolean
  orchestrator?: boolean
}

type Types = Pick<EntityRegistry, 'get' | 'list'>

/**
 * A registry's types, and the built-in ones whose names it does not use. The server calls this with
 * its config. Call it yourself for `createTestRuntime`, or to host the built-in types elsewhere.
 */
export function withBuiltins(
  registry: Types = createEntityRegistry(),
  config: {
    builtins?: boolean | BuiltinsConfig
    workingDirectory?: string
    dataDir?: string
  } & Exposure = {},
): Types {
  const { builtins = true, dataDir } = config
  if (builtins === false) return registry
  const chosen = builtins === true ? {} : builtins
  checkOptions('builtins', chosen, {
    horton: 'flag',
    worker: 'flag',
    planner: 'flag',
    coordinator: 'flag',
    orchestrator: 'flag',
    runs: ['flag', 'object'],
    webhooks: ['flag', 'object'],
    ...assistantFields,
  })
  const { horton, worker, planner, coordinator, orchestrator, runs, webhooks, ...given } = chosen
  const hasWorker = worker !== false || registry.get('worker') !== undefined

  const workingDirectory = given.workingDirectory ?? config.workingDirectory ?? '.'
  const options: AssistantOptions = {
    ...given,
    workingDirectory: resolve(workingDirectory),
    dataDir: given.dataDir ?? dataDir,
    tools: hasWorker ? given.tools : { ...given.tools, spawn_worker: false },
  }
  const own = createEntityRegistry()
  if (horton !== false) own.define('horton', createHorton(options))
  if (worker !== false) own.define('worker', createWorker(options))
  if (hasWorker) {
    if (planner !== false) own.define('planner', createPlanner(options))
    if (coordinator !== false) own.define('coordinator', createCoordinator(options))
    if (orchestrator !== false) own.define('orchestrator', createOrchestrator(options))
  }
  defineRunTypes(own, options, { ...config, runs, webhooks })
  return withTypes(
    registry,
    own.list().map((type) => ({ ...type, builtin: true })),
  )
}

function defineRunTypes(
  registry: Pick<EntityRegistry, 'define'>,
  options: AssistantOptions,
  { runs = true, webhooks = true, host = '', port, token }: RunsConfig & Exposure,
): void {
  const isLocal = isLoopback(host)
  const isOpen = isLocal && token === undefined
  // With no port it is mounted in another app, which may listen anywhere.
  const isOnLoopback = isOpen || (isLocal && port !== false)

  const forRuns = typeof runs === 'object' ? runs : {}
  const forWebhooks = typeof webhooks === 'object' ? webhooks : {}
  checkOptions('builtins.runs', forRuns, { allowedHosts: ['flag', 'texts'] })
  checkOptions('builtins.webhooks', forWebhooks, { timeout: 'duration' })
  checkHosts('builtins.runs.allowedHosts', forRuns.allowedHosts)

  const delivery = { ...options, ...forWebhooks, isOnLoopback }
  if (runs) registry.define('run', createRun({ ...options, ...forRuns, isOpen }))
  if (runs && webhooks) registry.define('run-notifier', createNotifier(delivery))
  if (webhooks) registry.define('webhook', createWebhook(delivery))
}
