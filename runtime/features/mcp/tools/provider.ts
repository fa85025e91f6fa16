/** What stands behind `mcp.tools()`: the registry's servers, as the agent loop asks for them. */
import { waitAtMost } from '../../../../support/clock.js'
import { quote } from '../../../../protocol/errors.js'
import type { JsonObject } from '../../../../support/json.js'
import { serverSlug } from './names.js'
import { didYouMean } from '../../../../support/suggest.js'
import type { Decision } from '../../../agent/tools/permissions.js'
import { shorten } from '../../../agent/context/text.js'
import type {
  Asking,
  Offer,
  OfferedTool,
  Pause,
  ProvidedCall,
  ToolProvider,
} from '../../../agent/tools/sources.js'
import { errorResult, type ToolResult } from '../../../agent/tools/tool.js'
import { isAmong } from './catalog.js'
import type { McpPolicy } from '../config/config.js'
import type { Connection } from '../client/connection.js'
import { Dialogues, type Topic } from './elicitation-flow.js'
import { Fault, leavesOutcomeOpen, midway, toFault } from '../errors.js'
import type { Link } from '../managed-server.js'
import type { Exchange, InputNeeded } from '../client/open-call.js'
import type { Surroundings } from '../deps.js'

type Address = { server: string; tool: string; retrySafe: boolean }

/** How long after an attempt to connect began a run waits for it: if it did not name the server, and if the last one failed. */
const UNNAMED_WAIT_MS = 10_000
const RETRY_WAIT_MS = 2000
const LONGEST_INSTRUCTIONS = 20_000

export class McpProvider implements ToolProvider {
  readonly #dialogues: Dialogues

  constructor(
    /** Resolves once the config has been read. */
    private readonly links: () => Promise<ReadonlyMap<string, Link>>,
    private readonly around: Surroundings,
  ) {
    this.#dialogues = new Dialogues(around.clock)
  }

  close(): void {
    this.#dialogues.close()
  }

  async offer(selections: unknown[], asking: Asking): Promise<Offer> {
    const named = new Set(selections.filter((each) => typeof each === 'string'))
    const known = [...(await this.links()).values()].filter((link) => mayUse(link, asking))
    // A steady order keeps the provider's cache of the prompt of use.
    const chosen = known
      .filter(({ name }) => selections.includes(null) || named.has(name))
      .sort((a, b) => (a.name < b.name ? -1 : 1))
    await Promise.all(chosen.map((link) => this.#prepare(link, named.has(link.name))))

    const names = known.map(({ name }) => name)
    const missing = [...named].filter((name) => !names.includes(name))
    const notes = missing.map(
      (name) => `There is no MCP server ${quote(name)}.${didYouMean(name, names)}`,
    )
    for (const note of notes) this.around.logger.warn({ entity: asking.entityUrl }, note)

    return {
      tools: chosen.flatMap(offeredBy),
      prompt: [...chosen.flatMap(promptFor), ...notes].join('\n\n'),
    }
  }

  async decide(address: unknown, args: JsonObject, asking: Asking): Promise<Decision | undefined> {
    const { server, tool } = address as Address
    const decision = toDecision(await this.around.config.policy?.(server, tool, args, asking))
    const { ask = [] } = (await this.links()).get(server)?.settings ?? {}
    const action = typeof decision === 'string' ? decision : decision?.action
    return action === 'allow' && isAmong(ask, tool) ? 'ask' : decision
  }

  async call(address: unknown, args: JsonObject, given: ProvidedCall): Promise<ToolResult | Pause> {
    const { server, tool } = address as Address
    const link = (await this.links()).get(server)
    if (!link || !mayUse(link, given)) {
      const removed = new Fault('tool_not_found', 'It has been removed.')
      return failure(server, given.resumed ? midway(removed) : removed)
    }

    const onUpdate = (progress: unknown) => given.onUpdate(link.secrets.hide(progress))
    const topic: Topic = {
      server,
      tool,
      timeoutMs: link.settings?.elicitationTimeoutMs,
      send: (exchange) => this.#call(link, address as Address, args, exchange),
      failure: (error) => failure(server, toFault(error)),
    }
    const next = await this.#dialogues.advance(topic, { ...given, onUpdate })
    // The state is shown to nobody, and must go back to the server just as it came.
    return 'request' in next
      ? { ...next, request: link.secrets.hide(next.request) }
      : link.secrets.hide(next)
  }

  /** A request is made again only if the server has certainly not acted on it. */
  async #call(
    link: Link,
    address: Address,
    args: JsonObject,
    given: Exchange,
  ): Promise<ToolResult | InputNeeded> {
    for (let isLast = false; ; isLast = true) {
      const connection = await connected(link)
      const tool = connection.tools.find(({ name }) => name === address.tool)
      // What was offered as safe to repeat may be under way for the second time.
      if (!tool || (address.retrySafe && !tool.readOnly)) {
        throw new Fault(
          'tool_not_found',
          `It no longer has the tool ${quote(address.tool)} as it was.`,
        )
      }

      try {
        return await connection.call(tool, args, given)
      } catch (error) {
        const fault = toFault(error)
        const { undelivered, authUrl } = fault.about
        if (link.connection === connection && (authUrl || undelivered)) {
          if (authUrl || isLast) link.fail(fault)
          else void link.connect()
        }
        if (undelivered && !isLast) continue

        throw leavesOutcomeOpen(fault) && !tool.readOnly
          ? new Fault(fault.kind, `${fault.message} The call may or may not have taken effect.`)
          : fault
      }
    }
  }

  /** A server that is slow or down holds up no run for long. */
  async #prepare(link: Link, isNamed: boolean): Promise<void> {
    const { clock } = this.around
    link.revive()
    const refreshing = link.connection?.refresh()
    if (refreshing) return waitAtMost(clock, RETRY_WAIT_MS, refreshing)
    if (link.status !== 'connecting') return
    if (isNamed && link.failures === 0) return link.settled()
    const end = link.since + (link.failures > 0 ? RETRY_WAIT_MS : UNNAMED_WAIT_MS)
    if (end > clock.now()) await waitAtMost(clock, end - clock.now(), link.settled())
  }
}

function mayUse({ settings }: Link, { workspace }: Asking): boolean {
  return settings?.workspaces?.includes(workspace) ?? true
}

async function connected(link: Link): Promise<Connection> {
  link.revive(true)
  await link.settled()
  if (link.connection) return link.connection
  if (!link.fault) throw new Fault('tool_not_found', 'It has been disabled or removed.')
  const { kind, message } = link.fault
  throw new Fault(kind === 'invalid_config' ? 'transport_error' : kind, message)
}

function offeredBy({ name: server, connection, settings, secrets }: Link): OfferedTool[] {
  return (connection?.tools ?? []).map(
    ({ name, exposedName, title, description, parameters, readOnly }) => {
      // Sampling spends tokens, so such a call is neither repeated nor made beside another.
      const isSafe = readOnly && !settings?.allowSampling
      return {
        name: exposedName,
        ...secrets.hide({ label: title, description, parameters }),
        retrySafe: isSafe,
        concurrencySafe: isSafe,
        address: { server, tool: name, retrySafe: isSafe } satisfies Address,
      }
    },
  )
}

function promptFor({ name, status, connection, secrets }: Link): string[] {
  const server = `The MCP server ${quote(name)}`
  if (status === 'disabled') return []
  if (status === 'authenticating')
    return [`${server} has no tools until a person has signed in to it.`]
  if (!connection) return [`${server} is not available now, so its tools are missing.`]

  const instructions = connection.instructions?.trim()
  if (!instructions || connection.tools.length === 0) return []
  const text = shorten(secrets.hide(instructions), LONGEST_INSTRUCTIONS).replace(
    /<(?=\/?mcp_instructions)/gi,
    '&lt;',
  )
  return [
    `${server} says this about its tools, whose names begin with mcp__${serverSlug(name)}__:\n<mcp_instructions>\n${text}\n</mcp_instructions>`,
  ]
}

function toDecision(answer: Awaited<ReturnType<McpPolicy>>): Decision {
  if (answer === undefined || answer === true) return 'allow'
  if (answer === false || answer === null) return 'deny'
  if (typeof answer !== 'string') return answer
  return answer === 'allow' || answer === 'ask' || answer === 'deny'
    ? (answer as Decision)
    : { action: 'deny', reason: answer }
}

function failure(server: string, { kind, message }: Fault): ToolResult {
  return {
    ...errorResult(`${kind}: The MCP server ${quote(server)} gave no result. ${message}`),
    details: { kind },
  }
}
