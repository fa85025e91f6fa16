/** What each phase of the orchestrator is told, and the form of its answer. */
import type { Infer } from '../../runtime/authoring.js'
import { flag, parameters, text } from '../tools/calls.js'

const texts = (description: string, minItems: number, maxItems: number) =>
  ({ type: 'array', items: { type: 'string' }, minItems, maxItems, description }) as const

export type Outline = Infer<typeof outlineSchema>

export const outlineSchema = parameters(
  {
    questions: texts('What must be found out first, each by a researcher of its own.', 0, 9),
    steps: texts('What to do, in order.', 1, 20),
    check: text('How to tell that it works, such as by a command and what it must print.'),
  },
  'questions',
  'steps',
  'check',
)

export type Verdict = Infer<typeof verdictSchema>

export const verdictSchema = parameters(
  { passed: flag('Whether the change is right.'), reason: text('What you saw.') },
  'passed',
  'reason',
)

export const prompts = {
  plan: 'You plan a change to a project that you cannot see. Researchers will answer your questions side by side, one worker will make the change, and another will check it. Ask only what the change needs.',
  research:
    'You answer one question about a project, for somebody who will change it. Give facts, with paths and line numbers. Change nothing.',
  implement:
    'You make a change to a project. Follow the plan where the facts bear it out, and the ways of the project. Report which files you changed, and why.',
  verify:
    'You check whether a change works, by trying it. Do not take the report on trust, and mend nothing. If you could not check it, it has not passed.',
  review:
    'You review a change that works. Read the changed files, and pass it unless it has a real fault: a bug, a risk, or something that the goal did not ask for.',
  finalize:
    'You report on finished work to the person who asked for it. Say briefly what was changed, how it was checked, and what is left.',
}
