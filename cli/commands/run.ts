import { Console } from 'node:console'
import { once } from 'node:events'
import { createInterface } from 'node:readline/promises'
import type { AgentsClient, RunAnswer, RunOptions, RunResponse } from '../../client/index.js'
import { isObject } from '../../support/json.js'
import { defaultLimits, resolveLimits, type Limits } from '../../protocol/limits.js'
import type { Logger } from '../../support/logger.js'
import { serveLines } from '../../runtime/features/runs/rpc/jsonl.js'
import { connect, connectLive, serverOf, type GlobalOptions } from '../connect.js'
import { readJson, readStandardInput } from '../input.js'
import { mistake } from '../mistake.js'
import { watchPauses } from '../paused.js'
import { withProgress } from '../progress.js'
import { withMcpFiles } from '../serve/settings.js'
import { finish, oneLine, plain, print, printJson, say } from '../terminal.js'

interface Options extends GlobalOptions {
  jsonl?: boolean
  json?: boolean
  id?: string
  model?: string
  provider?: string
  tools?: string
  schema?: string
  plan?: boolean
  options?: string
  answer?: string
  config?: string
  data?: string
}

/** Where the runs are: on the server that is named, or else in this process. */
interface Place {
  client: AgentsClient
  limits: Limits
  /** Whether a paused run is still there after this command. */
  lasts: boolean
  close(): Promise<void>
}

const PAUSED = 3

export async function run(words: string[], options: Options): Promise<void> {
  if ([words.length > 0, options.jsonl, options.answer].filter(Boolean).length > 1)
    throw mistake('Give only one of a task, --jsonl and --answer.')
  if (options.jsonl && options.id)
    throw mistake('With --jsonl, give each run its runId in "params".')
  if (options.answer && !options.id) throw mistake('--answer needs the --id of the run.')

  // What a config or a tool logs goes to stderr, so that stdout holds only results.
  globalThis.console = new Console(process.stderr)
  const given = await runOptions(options)
  if (words.length === 0 && !(options.jsonl || given.task || given.messages || given.runId))
    throw mistake('Give a task, as in: agents run Sum up README.md')
  const place = await open(options)
  let exitCode = 0
  try {
    if (options.jsonl) await serveLines(process.stdin, { ...place, defaults: given, write })
    else exitCode = await runOnce(words, given, place, options)
  } finally {
    await place.close()
  }
  finish(exitCode)
}

async function write(event: object): Promise<void> {
  // Some languages' readers end a line at these two as well.
  const line = plain(JSON.stringify(event))
    .replaceAll('\u2028', '\\u2028')
    .replaceAll('\u2029', '\\u2029')
  if (process.stdout.write(`${line}\n`)) return
  await (drained ??= once(process.stdout, 'drain').finally(() => (drained = undefined)))
}

let drained: Promise<unknown> | undefined

async function runOptions(flags: Options): Promise<RunOptions> {
  const { id, provider, model, tools, schema, plan } = flags
  const given = await readJson(flags.options ?? '{}', '--options')
  if (!isObject(given)) throw mistake('--options must be a JSON object.')
  const chosen = typeof given.model === 'string' ? { model: given.model } : (given.model as object)
  const named = {
    runId: id,
    plan,
    model:
      provider || isObject(given.model) ? { ...chosen, ...definedIn({ provider, model }) } : model,
    tools: tools?.split(',').flatMap((name) => name.trim() || []),
    outputSchema: await readJson(schema, '--schema'),
  }
  return { ...given, ...definedIn(named) }
}

function definedIn(fields: object): object {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined))
}

async function open(options: Options): Promise<Place> {
  const isLocal = options.config !== undefined || options.data !== undefined
  if (isLocal && options.url) throw mistake('--config and --data are for a run with no --url.')
  if (!isLocal && serverOf(options).baseUrl) {
    // This fails at once if no server is there. From then on, one that restarts is waited for.
    await connect(options).access()
    const client = await connectLive(options, { patient: true })
    return { client, limits: defaultLimits, lasts: true, close: async () => {} }
  }
  if (options.workspace) throw mistake('--workspace needs a server. Name it with --url.')

  const { loadConfigWithBuild } = await import('../load-config.js')
  const { createLogger } = await import('../../runtime/logger.js')
  const { openRuns } = await import('../../runtime/local-runs.js')
  const config = await loadConfigWithBuild(options.config)
  const runs = await openRuns({
    ...config,
    logger: config.logger ?? withoutRunFailures(createLogger()),
    mcp: withMcpFiles(config.mcp),
    // The config's data folder belongs to its server, so only `--data` is used.
    dataDir: options.data,
    databaseUrl: false,
  })
  const [limits, lasts] = [resolveLimits(config.limits), options.data !== undefined]
  return { client: runs.client, limits, lasts, close: () => runs.close() }
}

/** A task run's failure is in its response, so it is not logged too, unless a stack shows a bug. */
function withoutRunFailures(logger: Logger): Logger {
  return {
    ...logger,
    warn(fields: { entity?: string; wake?: string; stack?: string }, message) {
      const isInResponse = fields.entity?.startsWith('/run/') && fields.wake && !fields.stack
      if (!isInResponse) logger.warn(fields, message)
    },
  }
}

async function runOnce(
  words: string[],
  given: RunOptions,
  { client, lasts }: Place,
  options: Options,
): Promise<number> {
  const said = words.join(' ')
  const task = said === '-' ? (await readStandardInput()).trimEnd() : said || given.task
  const { runs } = client
  const { runId = '' } = given
  const answer = options.answer ? await readJson(options.answer, '--answer') : undefined
  const working = (id: string, work: Promise<RunResponse>) =>
    withProgress('Working', work.finally(watchPauses(client, `/run/${id}`, { onNotice: say })))
  let response: RunResponse

  if (options.answer) response = await working(runId, runs.resume(runId, answer as RunAnswer))
  else if (task === undefined && !given.messages && runId)
    response = await working(runId, runs.waitFor(runId))
  else {
    const started = await runs.start({ ...given, task })
    response = await working(started.runId, runs.waitFor(started.runId))
  }

  while (response.meta.pendingToolCall?.kind === 'approval' && process.stdin.isTTY && !options.json)
    response = await working(response.runId, runs.resume(response.runId, await askPerson(response)))

  const { status, data, errors } = response
  if (options.json) printJson(response)
  else if (typeof data === 'string' && !given.outputSchema) print(plain(data))
  else if (status === 'done') printJson(data)

  if (status === 'failed') say(`error: ${oneLine(errors.map(({ message }) => message).join(' '))}`)
  if (status === 'paused') say(pauseNote(response, lasts))
  return status === 'done' ? 0 : status === 'paused' ? PAUSED : 1
}

function callOf({ meta: { pendingToolCall: pending } }: RunResponse): string {
  return oneLine(`${pending?.toolName} ${JSON.stringify(pending?.input)}`)
}

async function askPerson(response: RunResponse): Promise<RunAnswer> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr })
  const reply = await prompt.question(`${callOf(response)}\nAllow it? [y/N] `)
  prompt.close()
  const { requestId } = response.meta.pendingToolCall ?? {}
  return { requestId, approved: /^y(es)?$/i.test(reply.trim()) }
}

function pauseNote(response: RunResponse, lasts: boolean): string {
  const isApproval = response.meta.pendingToolCall?.kind === 'approval'
  const answer = isApproval ? '{"approved": true}' : '{"result": ...}'
  const remedy = lasts
    ? `Go on with the same --url or --data, and: --id ${response.runId} --answer '${answer}'`
    : 'It was in memory, and ends here. With --data or --url, a paused run is kept.'
  return `The run has paused at ${callOf(response)}\n${remedy}`
}
