/** `wakelog/entities`: the built-in entity types, and their parts. It runs in Node. */
export type { ArgsSchema, AssistantArgs, Origin, WorkerArgs } from './args.js'
export { askingForBash, type AssistantOptions, type Builtin } from './assistant.js'
export { withBuiltins, type BuiltinsConfig } from '../runtime/builtins.js'
export { createHorton, createHortonTools, HORTON_PROMPT, type HortonOptions } from './horton.js'
export { createCoordinator, type CoordinatorArgs } from './plans/coordinator.js'
export type { PlanStep } from './plans/graph.js'
export { createOrchestrator } from './plans/orchestrator.js'
export type { OrchestratorArgs, Phase, PhaseRow } from './plans/phases.js'
export { createPlanner, type PlannerArgs, type PlanRow } from './plans/planner.js'
export { buildPrompt, describeSurroundings, type Surroundings } from './prompt.js'
export { createSharedTools } from './shared-tools.js'
export { createWorker } from './worker.js'
export {
  sendWebhook,
  type OutgoingWebhook,
  type WebhookOptions,
} from '../runtime/features/webhooks/types/webhook.js'
