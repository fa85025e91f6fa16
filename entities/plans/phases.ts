/** Takes one goal through the orchestrator's phases, with retries and rollback. */
import { tmpdir } from 'node:os'
import { resolve } from 'node:path'
import { WakelogError, type AgentConfig, type StateCollection } from '../../runtime/authoring.js'
import type { ToolContext } from '../tools/calls.js'
import { Folder } from '../tools/files/folder.js'
import { asText, clip } from '../tools/text.js'
import type { ToolOptions } from '../tools/toolset.js'
import { assign, brief, READING_TOOLS, type DelegatorArgs, type Report } from './delegation.js'
import { outlineSchema, prompts, verdictSchema, type Outline, type Verdict } from './roles.js'
import { Snapshot } from './snapshot.js'

export const PHASES = ['plan', 'research', 'implement', 'verify', 'review', 'finalize'] as const

/** A phase of the orchestrator. */
export type Phase = (typeof PHASES)[number]

/** A row of the orchestrator's collection `phases`, which is about its latest goal. */
export type PhaseRow = {
  key: Phase
  status: 'running' | 'done' | 'failed'
  /** How often it has been begun. */
  attempts: number
  error?: string
}

/** The spawn arguments of `orchestrator`. */
export interface OrchestratorArgs extends DelegatorArgs {
  /** Has the change reviewed once it has passed verification. */
  review?: boolean
  /** With `false`, a change that fails stays in the files. */
  rollback?: boolean
  /** Further attempts, by phase. The default is 1, and 2 for `verify`. */
  retries?: Partial<Record<Phase, number>>
  /** Researchers at work at once. The default is 3. */
  maxResearchers?: number
}

interface OrchestrationOptions extends OrchestratorArgs {
  goal: string
  tools: string[]
  agent: Omit<AgentConfig, 'systemPrompt'>
  options: ToolOptions
}

const CHANGES_FILES = ['bash', 'write', 'edit', 'notebook_edit']

export class Orchestration {
  readonly #failures = new Map<Phase, number>()

  constructor(
    private readonly ctx: ToolContext,
    private readonly rows: StateCollection<PhaseRow>,
    private readonly setting: OrchestrationOptions,
  ) {}

  /** Gives the final report, and throws if a phase has used up its attempts. */
  async run(): Promise<string> {
    for (const { key } of this.rows.toArray) this.rows.delete(key)
    const outline = (await this.#askOwnModel('plan', { output: outlineSchema })) as Outline
    const known = {
      'The goal': this.setting.goal,
      'The plan': outline.steps.map((step, index) => `${index + 1}. ${step}`).join('\n'),
      'How to check it': outline.check,
      'What is known': await this.#research(outline.questions),
    }

    const snapshot = await this.#takeSnapshot()
    let lastFailure: string | undefined
    for (let round = 1; ; round++) {
      const made = await this.#change({ ...known, 'The attempt before': lastFailure })
      const undone = 'problem' in made && (await this.#undo(snapshot, round))
      if ('problem' in made && this.#mayRetry(made.phase)) {
        lastFailure = `It failed in the phase ${made.phase}: ${made.problem}${undone ? '\nIts changes were undone.' : ''}`
        continue
      }

      if (snapshot) await this.ctx.step('remove snapshot', () => snapshot.remove())
      if ('problem' in made)
        throw failure(made.phase, [made.problem, undone].filter(Boolean).join('\n'))
      return asText(await this.#askOwnModel('finalize', {}, brief(made.reports)))
    }
  }

  /** Runs a phase on the orchestrator's own model, with no worker. */
  async #askOwnModel(phase: 'plan' | 'finalize', config: Partial<AgentConfig>, given?: string) {
    const systemPrompt = prompts[phase]
    const agent = this.ctx.useAgent({ ...this.setting.agent, ...config, systemPrompt })
    for (let input = given; ;) {
      const report = await this.#attempt(phase, async () => {
        const { result, text, error } = await agent.run(input)
        return error ? { error: error.message } : { reply: result ?? text }
      })
      if (report.error === undefined) return report.reply
      if (!this.#mayRetry(phase)) throw failure(phase, report.error)
      input = `[That failed: ${report.error} Answer again.]`
    }
  }

  /** Has workers answer the questions in parallel. Each question has its own count of retries. */
  async #research(questions: string[]): Promise<string> {
    const { goal, maxResearchers = 3 } = this.setting
    const findings: string[] = []
    const queue = [...questions.entries()]
    let error: string | undefined

    const research = async () => {
      for (let next; error === undefined && (next = queue.shift());) {
        const [index, question] = next
        const task = brief({ 'The goal': goal, 'Your question': question })
        let report = await this.#assign('research', task, index + 1)
        for (let left = this.#retries('research'); report.error !== undefined && left > 0; left--)
          report = await this.#assign('research', task, index + 1)
        if (report.error === undefined) findings[index] = `## ${question}\n${asText(report.reply)}`
        else error ??= report.error
      }
    }
    await this.#attempt('research', async () => {
      await Promise.all(questions.slice(0, maxResearchers).map(research))
      return error === undefined ? { reply: null } : { error }
    })
    if (error !== undefined) throw failure('research', error)
    return findings.join('\n\n')
  }

  /** One attempt at the change: implement, verify and, if it is asked for, review. */
  async #change(
    known: Record<string, string | undefined>,
  ): Promise<{ reports: Record<string, string> } | { phase: Phase; problem: string }> {
    const made = await this.#attempt('implement', () => this.#assign('implement', brief(known)))
    if (made.error !== undefined) return { phase: 'implement', problem: made.error }
    const reports: Record<string, string> = { 'The report on the change': asText(made.reply) }

    const checks = this.setting.review ? (['verify', 'review'] as const) : (['verify'] as const)
    for (const phase of checks) {
      const judged = await this.#attempt(phase, async () => {
        const report = await this.#assign(phase, brief({ ...known, ...reports }))
        if (report.error !== undefined) return report
        const { passed, reason } = report.reply as Verdict
        return passed === true ? { reply: reason } : { error: String(reason) }
      })
      if (judged.error !== undefined) return { phase, problem: judged.error }
      reports[`The report of the phase ${phase}`] = asText(judged.reply)
    }
    return { reports }
  }

  #assign(phase: Exclude<Phase, 'plan' | 'finalize'>, task: string, number?: number) {
    const { tools, options } = this.setting
    const allowed = {
      research: READING_TOOLS,
      review: READING_TOOLS,
      verify: [...READING_TOOLS, 'bash'],
    }
    const args = {
      ...options.workerArgs,
      systemPrompt: prompts[phase],
      ...(phase === 'implement'
        ? { tools }
        : { tools: tools.filter((name) => allowed[phase].includes(name)), mcp: [] }),
      output: phase === 'verify' || phase === 'review' ? verdictSchema : undefined,
    }
    return assign(this.ctx, { name: [phase, number].filter(Boolean).join(' '), args, task })
  }

  async #attempt(phase: Phase, work: () => Promise<Report>): Promise<Report> {
    const attempts = (this.rows.get(phase)?.attempts ?? 0) + 1
    this.rows.upsert({ key: phase, status: 'running', attempts })
    const report = await work()
    const { error } = report
    const status = error === undefined ? 'done' : 'failed'
    // The write is a step, because a later throw would roll back a plain write.
    await this.ctx.step(`end ${phase}`, () =>
      this.rows.upsert({ key: phase, status, attempts, error }),
    )
    return report
  }

  #retries(phase: Phase): number {
    return this.setting.retries?.[phase] ?? (phase === 'verify' ? 2 : 1)
  }

  /** Counts a failure of the phase, and says whether it has a retry left. */
  #mayRetry(phase: Phase): boolean {
    const failures = (this.#failures.get(phase) ?? 0) + 1
    this.#failures.set(phase, failures)
    return failures <= this.#retries(phase)
  }

  async #takeSnapshot(): Promise<Snapshot | undefined> {
    const { rollback = true, tools, options } = this.setting
    if (!rollback || !tools.some((name) => CHANGES_FILES.includes(name))) return undefined
    const { workingDirectory, dataDir } = options
    const folder = new Folder({ workingDirectory, dataDir, ...options.files })

    const home = await this.ctx.step('snapshot', async ({ idempotencyKey, signal }) => {
      const path = resolve(dataDir ?? tmpdir(), 'wakelog-snapshots', idempotencyKey)
      await new Snapshot(folder, path).take(signal)
      return path
    })
    return new Snapshot(folder, home)
  }

  /** Restores the snapshot. Gives a sentence on what was restored, if anything was. */
  async #undo(snapshot: Snapshot | undefined, round: number): Promise<string | undefined> {
    if (!snapshot) return undefined
    return this.ctx.step('restore', async ({ signal }) => {
      const { names, keptIn } = await snapshot.restore(`attempt-${round}`, signal)
      if (names.length === 0) return undefined
      return `These files were restored: ${clip(names.join(', '), 2000)}. What stood in their place is in ${keptIn}`
    })
  }
}

function failure(phase: Phase, cause: string): WakelogError {
  return new WakelogError('HANDLER_FAILED', `The phase ${phase} failed: ${cause}`)
}
