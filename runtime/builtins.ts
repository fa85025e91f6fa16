/** The built-in types, beside an app's own. */
import { resolve } from 'node:path'
import { createEntityRegistry, type EntityRegistry } from './authoring.js'
import { assistantFields, type AssistantOptions } from '../entities/assistant.js'
import { createHorton } from '../entities/horton.js'
import { checkOptions } from '../entities/options.js'
import { createCoordinator } from '../entities/plans/coordinator.js'
import { createOrchestrator } from '../entities/plans/orchestrator.js'
import { createPlanner } from '../entities/plans/planner.js'
import {
  defineRunTypes,
  runsFields,
  type Exposure,
  type RunsConfig,
} from './features/runs/types/types.js'
import { createWorker } from '../entities/worker.js'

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
    ...runsFields,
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
  const types = own.list().map((type) => ({ ...type, builtin: true as const }))

  return {
    get: (name) => registry.get(name) ?? types.find((type) => type.name === name),
    list: () => [...registry.list(), ...types.filter(({ name }) => !registry.get(name))],
  }
}
