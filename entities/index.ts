/** `wakelog/entities`: the built-in entity types, and their parts. It runs in Node. */
export type { ArgsSchema } from './args.js'
export {
  askingForBash,
  type AssistantArgs,
  type AssistantOptions,
  type Builtin,
  type Origin,
} from './assistant.js'
export { withBuiltins, type BuiltinsConfig } from '../runtime/builtins.js'
export { createHorton, createHortonTools, HORTON_PROMPT, type HortonOptions } from './horton.js'
export { createCoordinator, type CoordinatorArgs } from './plans/coordinator.js'
export type { PlanStep } from './plans/graph.js'
export { createOrchestrator, type OrchestratorArgs } from './plans/orchestrator.js'
export type { Phase, PhaseRow } from './plans/phases.js'
export { createPlanner, type PlannerArgs, type PlanRow } from './plans/planner.js'
export { buildPrompt, describeSurroundings, type Surroundings } from './prompt.js'
export { createSharedTools } from './shared-tools.js'
export type { WorkerArgs } from './worker-args.js'
export { createWorker } from './worker.js'
export {
  sendWebhook,
  type OutgoingWebhook,
  type WebhookOptions,
} from '../runtime/features/webhooks/types/webhook.js'
