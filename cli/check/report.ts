/** The result of a check, as lines for a person. */
import type { CheckReport, Group } from '../../runtime/check.js'
import { counted, oneLine, paint } from '../terminal.js'

/** A reason names a call, and a call's key may be different in every entity. */
const MOST_REASONS = 10
const EXAMPLES = 3

type Outcome = Group['outcome']
type Run = [Group, ...Group[]]

/** What one wake does, and what several do. */
const verbs: Record<Outcome, [one: string, many: string]> = {
  continues: ['continues', 'continue'],
  'may pause': ['may pause', 'may pause'],
  pauses: ['pauses', 'pause'],
  'may fail': ['may fail', 'may fail'],
  fails: ['fails', 'fail'],
  'not checked': ['is not checked', 'are not checked'],
  skipped: ['is skipped', 'are skipped'],
}

const advice: [outcomes: Outcome[], text: string][] = [
  [
    ['pauses', 'may pause'],
    'A wake that pauses loses nothing. To let it end on the old code, guard the change with ctx.patched(), or raise "version" and keep the old handler in "previous". Or deploy: "agents inspect" then says what accepting would do, and "agents resume --type TYPE --accept" does it.',
  ],
  [
    ['fails', 'may fail'],
    'A wake that fails ends there, until "agents retry". Mend the code, or raise "version" and keep the old handler and state in "previous".',
  ],
  [
    ['not checked'],
    'A wake cannot go on without its type. Define that, or end the wake with "agents kill". If another config has the type, check each with --type.',
  ],
]

/** The lines are escaped. */
export function describeGroups({ groups }: CheckReport): string[] {
  return runsOf(groups, 'type').flatMap((ofType) => [
    paint.bold(oneLine(ofType[0].type)),
    ...runsOf(ofType, 'outcome').flatMap(describeOutcome),
  ])
}

/** Splits sorted groups where a field changes. */
function runsOf(groups: Group[], field: 'type' | 'outcome'): Run[] {
  const runs: Run[] = []
  for (const group of groups) {
    const last = runs.at(-1)
    if (last?.[0][field] === group[field]) last.push(group)
    else runs.push([group])
  }
  return runs
}

function describeOutcome(groups: Run): string[] {
  const lines = groups.slice(0, MOST_REASONS).flatMap(describeGroup)
  const rest = groups.slice(MOST_REASONS).reduce((sum, { count }) => sum + count, 0)
  if (rest === 0) return lines
  const more = counted(rest, ...verbs[groups[0].outcome])
  return [...lines, `  ${more} for other reasons, which "agents check --json" has.`]
}

function describeGroup({ outcome, reason, count, examples }: Group): string[] {
  const line = `  ${counted(count, ...verbs[outcome])}${reason ? `: ${oneLine(reason)}` : ''}.`
  if (outcome === 'skipped') return [paint.dim(line)]
  if (outcome === 'continues' && !reason) return [paint.green(line)]

  const shown = examples.slice(0, EXAMPLES)
  const more =
    count > shown.length ? ` and ${(count - shown.length).toLocaleString('en')} more` : ''
  const colour = outcome === 'fails' || outcome === 'pauses' ? paint.red : paint.yellow
  return [colour(line), paint.dim(`    ${oneLine(shown.join(', '))}${more}`)]
}

/** What to do next, a paragraph for each kind of trouble. */
export function adviceFor({ groups }: CheckReport): string[] {
  const found = new Set(groups.map(({ outcome }) => outcome))
  return advice.flatMap(([outcomes, text]) =>
    outcomes.some((each) => found.has(each)) ? text : [],
  )
}
