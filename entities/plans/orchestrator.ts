/** `orchestrator`: takes a change through fixed phases, and undoes it if it does not pass. */
import type { StateCollection } from '../../runtime/authoring.js'
import {
  agentConfig,
  checkAssistantOptions,
  toolOptionsFor,
  type AssistantOptions,
  type Builtin,
} from '../assistant.js'
import { flag, parameters, whole } from '../tools/calls.js'
import { delegatorSchema, goalOf, isGoal, workerTools } from './delegation.js'
import { Orchestration, PHASES, type OrchestratorArgs, type PhaseRow } from './phases.js'

const state = { phases: {} }

/** The definition of `orchestrator`. */
export function createOrchestrator(
  options: AssistantOptions = {},
): Builtin<typeof state, OrchestratorArgs> {
  checkAssistantOptions(options)
  const retries = Object.fromEntries(PHASES.map((phase) => [phase, whole('Further attempts.', 0)]))

  return {
    description: 'Plans, researches, implements and verifies a change, and undoes one that fails.',
    state,
    creationSchema: delegatorSchema(options, {
      review: flag('Has the change reviewed once it has passed verification.'),
      rollback: flag('With false, a change that fails stays in the files.'),
      retries: parameters(retries),
      maxResearchers: whole('Researchers at work at once. The default is 3.'),
    }),

    async handler(ctx, wake) {
      if (!isGoal(ctx, wake)) return undefined
      const own = toolOptionsFor(ctx, options)
      return new Orchestration(ctx, ctx.state.phases as StateCollection<PhaseRow>, {
        ...ctx.args,
        goal: goalOf(wake.payload),
        tools: workerTools(ctx.args, own),
        agent: agentConfig(ctx, options),
        options: own,
      }).run()
    },
  }
}
