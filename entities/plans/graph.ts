/** A plan: steps, and which of them wait for which. */
import { checkedSchema } from '../args.js'
import { notAmong } from '../options.js'
import { parameters, refusal, text, texts } from '../tools/calls.js'

/** One step of a plan. */
export interface PlanStep {
  id: string
  /** What its worker is to do. */
  action: string
  /** The ids of the steps that must be done first. Its worker is given their results. */
  dependsOn?: string[]
}

const step = parameters(
  {
    id: { ...text('A short name, unlike any other in the plan.'), minLength: 1, maxLength: 64 },
    action: { ...text('What to do, in words that are clear by themselves.'), minLength: 1 },
    dependsOn: texts('Ids of other steps.'),
  },
  'id',
  'action',
)

/** A plan's schema. It also rejects cycles and unknown ids, so the model is asked to repair them. */
export function planSchema(maxSteps: number) {
  const steps = { type: 'array', items: step, minItems: 1, maxItems: maxSteps }
  return checkedSchema<{ steps: PlanStep[] }>(parameters({ steps }, 'steps'), (plan) =>
    checkGraph(plan.steps),
  )
}

function checkGraph(steps: PlanStep[]): void {
  const ids = steps.map(({ id }) => id)
  for (const [index, { id, dependsOn = [] }] of steps.entries()) {
    if (ids.indexOf(id) < index) throw refusal(`two steps have the id "${id}"`)
    const unknown = dependsOn.find((each) => !ids.includes(each))
    if (unknown !== undefined)
      throw refusal(notAmong(`"${id}" depends on the unknown step`, unknown, ids))
  }

  const cleared = new Set<string>()
  function visit(id: string, path: string[]): void {
    if (path.includes(id)) {
      const circle = [...path.slice(path.indexOf(id)), id].join(' → ')
      throw refusal(`these steps depend on each other in a circle: ${circle}`)
    }
    if (cleared.has(id)) return
    for (const next of steps[ids.indexOf(id)]?.dependsOn ?? []) visit(next, [...path, id])
    cleared.add(id)
  }
  for (const id of ids) visit(id, [])
}

/** The steps that depend on one, directly or through others. */
export function dependentsOf(steps: PlanStep[], id: string): string[] {
  const found = new Set([id])
  for (const each of found) {
    for (const step of steps) if (step.dependsOn?.includes(each)) found.add(step.id)
  }
  return [...found].slice(1)
}
