/** Tools that the host supplies, and that are looked up when a run starts. */
import type { Json, JsonObject } from '../../../support/json.js'
import type { Decision } from './gates.js'
import type { ToolSpec } from '../providers/provider.js'
import { callProvider } from './provided-calls.js'
import { step, type Run } from '../run.js'
import type { Sample } from '../model/sampling.js'
import { errorResult, type AgentTool, type ToolResult } from './tool.js'

/** Stands in `tools` for the tools that a provider of the host has when a run starts. */
export interface ToolSource {
  /** The names of those tools, as a pattern that permission rules understand. */
  name: string
  /** A key of the host's `toolProviders`. A host that lacks it supplies no tools. */
  provider: string
  /** Which of its tools are wanted. */
  selection: Json
}

/** A tool as data. It is journaled, so a replay gets it whatever has become of its provider. */
export interface OfferedTool extends ToolSpec, Pick<AgentTool, 'label' | 'retrySafe'> {
  concurrencySafe?: boolean
  /** How the provider knows the tool again. */
  address: Json
}

/** What a provider adds to one run. */
export interface Offer {
  tools: OfferedTool[]
  /** Goes after the system prompt. */
  prompt?: string
}

/** The entity whose run it is. */
export interface Asking {
  workspace: string
  entityUrl: string
}

/** What a provider is given for one call. */
export interface ProvidedCall extends Asking {
  signal: AbortSignal
  onUpdate: (progress: unknown) => void
  idempotencyKey: string
  /** Asks the run's model, on the run's budget. Only for a tool that runs alone and once. */
  sample: Sample
  /** The call had paused with this state. With no answer, its request expired. */
  resumed?: { state: Json; answer?: JsonObject }
}

/** A call cannot go on until a request is answered. It is then made again, with `resumed`. */
export interface Pause {
  request: { kind: string; payload: Json; timeoutMs?: number; argsSchema?: JsonObject }
  state: Json
}

/** The host's side of a source. A tool may be called long after its offer, in another process. */
export interface ToolProvider {
  /** Gets the selection of each source that names this provider. @internal */
  offer(selections: Json[], asking: Asking): Promise<Offer>
  /** @internal */
  decide(address: Json, args: JsonObject, asking: Asking): Promise<Decision | undefined>
  /** @internal */
  call(address: Json, args: JsonObject, call: ProvidedCall): Promise<ToolResult | Pause>
}

/** Tells a marker such as `mcp.tools()` from a tool, in a list that holds both. */
export function isToolSource(tool: AgentTool | ToolSource): tool is ToolSource {
  return 'provider' in tool && 'selection' in tool
}

export function ownTools(tools: readonly (AgentTool | ToolSource)[] = []): AgentTool[] {
  return tools.filter((tool): tool is AgentTool => !isToolSource(tool))
}

/**
 * Adds what the run's sources offer to its tools and its prompt. The step is made even if the host
 * has no such provider, so that the journal fits every host.
 */
export async function resolveSources(run: Run): Promise<void> {
  const sources = run.config.tools?.filter(isToolSource) ?? []

  for (const name of new Set(sources.map(({ provider }) => provider))) {
    const selections = sources.flatMap((each) => (each.provider === name ? [each.selection] : []))
    const { tools, prompt } = await step(run, `tools:${name}`, () => offer(run, name, selections))

    // A tool of the entity's own hides an offered one of the same name.
    const taken = new Set(run.tools.map((tool) => tool.name))
    const fresh = tools.filter((tool) => !taken.has(tool.name))
    run.tools = [...run.tools, ...fresh.map((tool) => toTool(run, name, tool))]
    const systemPrompt = [run.config.systemPrompt, prompt].filter(Boolean).join('\n\n')
    run.config = { ...run.config, systemPrompt }
  }
}

async function offer(run: Run, name: string, selections: Json[]): Promise<Offer> {
  const provider = run.host.toolProviders?.[name]
  if (provider) return provider.offer(selections, askingOf(run))
  const message = `An agent wants the tools of "${name}", but there are none where its handler runs.`
  run.host.logger.warn({ entity: run.session.claim.url }, message)
  return { tools: [] }
}

function askingOf({ session: { claim } }: Run): Asking {
  return { workspace: claim.workspace, entityUrl: claim.url }
}

function toTool(run: Run, name: string, { address, ...tool }: OfferedTool): AgentTool<JsonObject> {
  const provider = run.host.toolProviders?.[name]
  return {
    ...tool,
    gate: (args) => provider?.decide(address, args, askingOf(run)),

    async execute(_id, args, signal, onUpdate, { idempotencyKey }) {
      if (!provider) return errorResult('The tool is no longer there.')
      const about = { ...askingOf(run), signal, onUpdate, idempotencyKey }
      return callProvider(run, signal, (round) =>
        provider.call(address, args, { ...about, ...round }),
      )
    },
  }
}
