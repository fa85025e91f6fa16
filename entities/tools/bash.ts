import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import {
  defineTool,
  parseDuration,
  type AgentTool,
  type Duration,
} from '../../runtime/authoring.js'
import { codeOf } from '../../protocol/errors.js'
import { normaliseEnv } from '../../support/processes.js'
import { checkOptions } from '../options.js'
import { parameters, refusal, text, textResult, whole } from './calls.js'
import { startOnWindows } from './shell-windows.js'
import { runCommand, startGroup, type Exit } from './shell.js'
import { deadline } from './time-limits.js'

/** How `bash` runs commands. */
export interface BashOptions {
  /** Where each command starts. The default is that of the process. */
  workingDirectory?: string
  /** For a call that names none. The default is 2 minutes. */
  timeout?: Duration
  /** The most that a call may ask for. The default is 10 minutes. */
  maxTimeout?: Duration
  /** Characters of output that are kept, from its start and its end. The default is 30,000. */
  maxOutput?: number
  /** Variables for the command. Of the server's own it gets only those that locate programs. */
  env?: Record<string, string | undefined>
}

/** The variables that a command inherits. It is an allow-list, since no list of secrets is complete. */
const PASSED_ON =
  /^(PATH|HOME|USER|LOGNAME|SHELL|LANG|LANGUAGE|LC_[A-Z]+|TZ|TMPDIR|XDG_[A-Z]+_(HOME|DIRS?)|(JAVA|CARGO|RUSTUP|ANDROID|PNPM|VOLTA|GEM)_HOME|(PYENV|RBENV|DOTNET)_ROOT|GOPATH|GOROOT|NVM_DIR|VIRTUAL_ENV|CONDA_PREFIX|SSL_CERT_(FILE|DIR)|NODE_EXTRA_CA_CERTS)$/

/** Many programs on Windows do not start without these. */
const PASSED_ON_WINDOWS =
  /^(PATHEXT|COMSPEC|SYSTEM(ROOT|DRIVE)|WINDIR|TE?MP|USER(NAME|PROFILE)|HOME(DRIVE|PATH)|(LOCAL)?APPDATA|PROGRAM(DATA|W6432|FILES(\(X86\))?)|OS|PROCESSOR_ARCHITECTURE|NUMBER_OF_PROCESSORS|MSYSTEM)$/

/** Stops programs from prompting, paging or printing colours. */
const NON_INTERACTIVE = { TERM: 'dumb', NO_COLOR: '1', PAGER: 'cat', GIT_TERMINAL_PROMPT: '0' }

const PROGRESS_MS = 1000
const PROGRESS_LENGTH = 500

/** `bash`: runs a command. It is no sandbox, and does not itself ask for approval. */
export function createBashTool(options: BashOptions = {}): AgentTool {
  checkOptions('bash', options, {
    workingDirectory: 'text',
    timeout: 'duration',
    maxTimeout: 'duration',
    maxOutput: 'count',
    env: 'object',
  })
  const { workingDirectory = '.', maxOutput = 30_000 } = options
  const cwd = resolve(workingDirectory)
  const usualMs = parseDuration(options.timeout ?? '2m', 'timeout')
  const mostMs = parseDuration(options.maxTimeout ?? Math.max(usualMs, 600_000), 'maxTimeout')

  return defineTool({
    name: 'bash',
    label: 'Run a command',
    description:
      'Runs a bash command in the working directory, and gives its output and errors together. Each call is a new shell with no input, and whatever it leaves running is ended. If it fails, the calls after it in the same reply are not made.',
    parameters: parameters(
      {
        command: text('The command.'),
        timeout_ms: whole(`The default is ${usualMs}, and the most is ${mostMs}.`),
      },
      'command',
    ),
    stopsSiblings: true,

    async execute(_id, { command, timeout_ms = usualMs }, cancel, onUpdate) {
      if (command.includes('\0')) throw refusal('A command cannot have a NUL character in it.')
      const limitMs = Math.min(timeout_ms, mostMs)
      const { timeout, signal } = deadline(limitMs, cancel)
      const output = new Output(maxOutput)
      let shownAt = -Infinity

      const exit = await runCommand(process.platform === 'win32' ? startOnWindows : startGroup, {
        command,
        cwd,
        env: environment(options.env),
        signal,
        onOutput(piece) {
          output.add(piece)
          if (performance.now() - shownAt < PROGRESS_MS) return
          shownAt = performance.now()
          onUpdate?.({ output: output.text().slice(-PROGRESS_LENGTH).toWellFormed() })
        },
      }).catch((error: unknown) => {
        throw explain(error, cwd)
      })
      cancel?.throwIfAborted()

      const timedOut = timeout.aborted && exit.code !== 0
      const ending = timedOut ? `[It was ended after ${limitMs} ms.]` : describe(exit)
      const said = [output.text(), ending].filter(Boolean).join('\n') || '[No output.]'
      return textResult(said, { exitCode: exit.code, timedOut }, ending !== undefined)
    },
  })
}

function environment(extra: BashOptions['env']): Record<string, string | undefined> {
  const isWindows = process.platform === 'win32'
  const safe = Object.entries(normaliseEnv(process.env)).filter(
    ([name]) => PASSED_ON.test(name) || (isWindows && PASSED_ON_WINDOWS.test(name)),
  )
  return { ...Object.fromEntries(safe), ...NON_INTERACTIVE, ...normaliseEnv(extra) }
}

function describe({ code, signal }: Exit): string | undefined {
  if (code === 0) return undefined
  return code === null ? `[It was ended by ${signal}.]` : `[The exit code is ${code}.]`
}

function explain(error: unknown, cwd: string): unknown {
  if (codeOf(error) === 'E2BIG') return refusal('The command is too long. Write it to a file.')
  if (codeOf(error) !== 'ENOENT') return error
  if (existsSync(cwd)) return refusal('There is no bash on the PATH of the server.')
  return refusal(`The working directory ${cwd} does not exist.`)
}

/** Keeps the start of an output, and twice as much of its end, where the errors are. */
class Output {
  #head = ''
  #tail = ''
  #length = 0

  constructor(private readonly limit: number) {}

  add(piece: string): void {
    const room = Math.floor(this.limit / 3) - this.#head.length
    this.#head += piece.slice(0, room)
    this.#tail = (this.#tail + piece.slice(room)).slice(this.#head.length - this.limit)
    this.#length += piece.length
  }

  text(): string {
    const missing = this.#length - this.#head.length - this.#tail.length
    const gap = missing > 0 ? `\n[${missing} characters are left out here.]\n` : ''
    return stripVTControlCharacters(this.#head + gap + this.#tail)
      .toWellFormed()
      .trimEnd()
  }
}
